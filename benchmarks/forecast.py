"""The forecast's targets: its errors and coverage on simulated carriers whose truth is known, its coverage
of later bike share days, and its speed. Measurements are added to out/forecast_*.csv. The exit status is 1
if a target is missed.
"""

import argparse
import sys
import time
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from harness import append, reference

from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.core.settings import Settings
from bmtd.io.formats.folders import read_history
from bmtd.posterior import fit
from bmtd.posterior.forecast.backtest import backtest
from bmtd.posterior.observations import on_days
from bmtd.posterior.settings import WEEKDAYS, ForecastSettings, PosteriorSettings

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.carriers import NEW, Carrier

VOLUME, NEW_DEPOT, COVERAGE = 0.05, 0.12, 0.80
SEVEN_DAYS = (1.1, 1.1, 1.0, 1.0, 0.9, 0.5, 0.3)
JUNE, DECEMBER = date(2026, 6, 13), date(2026, 12, 12)
# Each kind of history, and the first and the last day of its period, counted from the history's end.
KINDS = {
    "8 weeks": (Carrier(weeks=8, last=JUNE), 1, 56),
    "16 weeks, decline, no weekends": (Carrier(weeks=16, growth=-0.2, week=(1, 1, 1, 1, 1, 0, 0)), 1, 90),
    "6 months, fast growth, a gap": (Carrier(weeks=26, growth=0.3, gap=(-70, -52)), 14, 120),
    "6 months, ending in the peak": (Carrier(weeks=26, peak=0.5, last=DECEMBER), 30, 120),
    "9 months, peak, new depot": (Carrier(weeks=39, peak=0.4, last=JUNE, opened=-60), 14, 120),
    "14 months, peak, dip, new depot": (Carrier(weeks=62, peak=0.45, dip=0.1, opened=-75), 58, 228),
    "14 months, planning the peak": (Carrier(weeks=62, peak=0.6, holiday=0.2), 10, 38),
    "14 months, strong season": (Carrier(weeks=62, cycle=0.25, growth=0.15, week=SEVEN_DAYS), 30, 180),
    "14 months, a customer won": (Carrier(weeks=62, peak=0.3, shift=(-120, 1.2)), 58, 228),
    "18 months, ramp-up": (Carrier(weeks=78, peak=0.4, opened=-110, ramp=80, taken=0.3), 58, 228),
    "18 months, ramp-up not over": (Carrier(weeks=78, opened=-50, ramp=60), 30, 150),
    "2 years, decline, closure": (
        Carrier(weeks=104, growth=-0.15, cycle=0.1, closed=-40, holiday=0.1),
        30,
        210,
    ),
    "2 years, small counts": (Carrier(weeks=104, parcels=2, peak=0.4, opened=-120, dispersion=0.2), 58, 228),
    "2 years, lasting shocks": (
        Carrier(weeks=104, shock=0.1, memory=0.6, depot_shock=0.1, cycle=0.1),
        30,
        210,
    ),
    "3 years, everything": (
        Carrier(
            weeks=156,
            growth=0.2,
            depot_growth=0.1,
            cycle=0.15,
            peak=0.7,
            smooth_peak=True,
            week=SEVEN_DAYS,
            gap=(-400, -360),
            opened=-200,
            ramp=60,
            closed=-300,
        ),
        1,
        365,
    ),
}


def simulated(kind: str, seed: int) -> dict[str, object]:
    """Judge 120 scenarios against the truth, and the interval of 2,000 against simulated later days."""
    carrier, first, last = KINDS[kind]
    carrier = replace(carrier, seed=seed)
    posterior, truth = carrier.forecast(first, last), carrier.truth(first, last)
    mean = posterior.sample(120, seed).demand.mean(axis=0)
    low, high = np.quantile(posterior.sample(2000, seed).demand.sum(axis=(1, 2)), [0.05, 0.95])
    later = carrier.days(first, last)
    totals = later.demand.sum(axis=(1, 2))[[date.fromisoformat(day).weekday() < 5 for day in later.days]]
    return {
        "history": kind,
        "seed": seed,
        "volume": mean.sum() / truth.sum() - 1,
        "new_depot": np.nan if carrier.opened is None else mean[NEW].sum() / truth[NEW].sum() - 1,
        "coverage": np.mean((totals >= low) & (totals <= high)),
        "by_day": backtest(carrier.history, later, carrier.period(first, last)).coverage,
        "width": (high - low) / np.ptp(np.quantile(totals, [0.05, 0.95])),
    }


def bike_share() -> pd.DataFrame:
    """Fit the real panel up to a day, and count every later day of the year, holidays and storms too."""
    folder = reference("bikeshare")
    stations = tuple(pd.read_csv(folder / "nodes.csv").iloc[:, 0])
    network = Network(stations, 1 - np.eye(len(stations)))
    parts = [read_history(folder / name, network) for name in ("history", "holdout")]
    order = np.argsort(days := np.concatenate([part.days for part in parts]))
    year = History(tuple(days[order].tolist()), np.concatenate([part.demand for part in parts])[order])
    rows = []
    for first in ("2014-05-01", "2014-07-01", "2014-09-01", "2014-10-01", "2014-11-01"):
        early = np.array(year.days) < first
        earlier, later = on_days(year, early), on_days(year, ~early)
        for weekdays in (7, 5):
            period = ForecastSettings(
                **{"from": first, "to": year.days[-1]}, weekdays=WEEKDAYS[:weekdays], level="drawn"
            )
            drawn = fit(network, earlier, Settings(), PosteriorSettings(), period).sample(4000, 0)
            low, high = np.quantile(drawn.demand.sum(axis=(1, 2)), [0.05, 0.95])
            found = backtest(earlier, later, period)
            totals = found.table.dropna()["parcels"]
            rows.append((first, weekdays, totals.between(low, high).mean(), found.coverage, found.error))
    return pd.DataFrame(rows, columns=["from", "weekdays", "coverage", "by_day", "volume"])


def timed(size: int, weeks: int) -> dict[str, object]:
    """Trips cover the spokes of one hub."""
    carrier = Carrier(size=size, weeks=weeks, peak=0.4, opened=-75)
    travel = np.full(carrier.history.demand.shape, np.nan)
    noise = np.random.default_rng(0).lognormal(0, 0.1, (len(travel), size))
    travel[:, 0] = travel[:, :, 0] = (0.3 + carrier.network.distances[0] / 70) * noise
    history = replace(carrier.history, travel=travel)
    wall, cpu = time.monotonic(), time.process_time()
    carrier.forecast(history=history).sample(120, 0)
    return {
        "depots": size,
        "weeks": weeks,
        "seconds": time.monotonic() - wall,
        "cpu_seconds": time.process_time() - cpu,
    }


def show(table: pd.DataFrame, name: str) -> None:
    print(table.to_string(index=False, na_rep="", float_format="%.3f"), end="\n\n", flush=True)
    append(table, f"forecast_{name}.csv")


def main() -> None:
    parts = ("carriers", "bikeshare", "speed")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", action="append", choices=parts, help="repeatable; default all")
    parser.add_argument("--seeds", type=int, default=5)
    arguments, met = parser.parse_args(), True
    chosen = arguments.part or parts
    if "carriers" in chosen:
        runs = pd.DataFrame([simulated(kind, seed) for kind in KINDS for seed in range(arguments.seeds)])
        runs[["volume", "new_depot"]] = runs[["volume", "new_depot"]].abs()
        table = runs.groupby("history", sort=False).agg(
            volume=("volume", "mean"),
            worst_volume=("volume", "max"),
            new_depot=("new_depot", "mean"),
            worst_new_depot=("new_depot", "max"),
            coverage=("coverage", "mean"),
            worst_coverage=("coverage", "min"),
            by_day=("by_day", "mean"),
            width=("width", "mean"),
        )
        show(table.reset_index(), "carriers")
        missed = (runs["volume"] > VOLUME) | (runs["new_depot"] > NEW_DEPOT) | (runs["coverage"] < COVERAGE)
        print(f"{(~missed).sum()} of {len(runs)} runs meet every target on their own.\n")
        met &= not (
            (table["volume"] > VOLUME) | (table["new_depot"] > NEW_DEPOT) | (table["coverage"] < COVERAGE)
        ).any()
    if "bikeshare" in chosen:
        show(table := bike_share(), "bikeshare")
        met &= (table["coverage"] >= COVERAGE).all()
    if "speed" in chosen:
        show(pd.DataFrame([timed(30, 62), timed(200, 156)]), "speed")
    print("Every target is met." if met else "A target is missed.")
    sys.exit(not met)


if __name__ == "__main__":
    main()
