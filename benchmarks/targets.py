"""The speed targets, for two cores: each is printed beside its measurement, and added to out/targets.csv.

Every solve runs in a fresh process, and its time includes the loading. published.py, runs.py and planning.py
have the remaining targets. The exit status is 1 if a target is missed.
"""

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from harness import append, measured, plot_traces, reference

from bmtd.studies.case import Case
from bmtd.studies.process import warm_up

Run = Callable[[Case], pd.DataFrame]
Checks = Iterator[tuple[str, str, bool]]  # the target, what was measured, and whether that meets it

PAPER_OPTIMA = {"FC": 0.217747} | dict.fromkeys(("SAHS", "RAHS", "MAHS"), 0.350389)
PAPER_OPTIMA |= dict.fromkeys(("DSAHS", "DRAHS", "DMAHS"), 0.166164)
HUB_TOPOLOGIES = ("SAHS", "RAHS", "MAHS", "DSAHS", "DRAHS", "DMAHS")
BEST_KNOWN = {  # on the draw of the default seed
    "ap50": (0.167714, 0.078163, 0.061278, 0.109337, 0.063808, 0.055361),
    "tr81": (0.131845, 0.063366, 0.044251, 0.073868, 0.044589, 0.037969),
    "ap200": (0.147679, 0.106760, 0.089236, 0.088931, 0.078125, 0.073869),
}
ROUNDING = 1e-6  # of the figures above
MOST_MB = 4000
OVERRUN = 5  # seconds by which a time limit may be passed
GROWING = ((4, 10), (5, 10), (6, 15), (7, 20), (8, 30), (10, 30), (10, 60), (12, 120))  # nodes, scenarios


def seconds(table: pd.DataFrame) -> float:
    return float(table["seconds"].max())


def proven(table: pd.DataFrame) -> bool:
    return bool(table["status"].isin(("optimal", "infeasible")).all())


def proof(table: pd.DataFrame, limit: float) -> tuple[str, str, bool]:
    gap = table["gap"].mask(table["status"] == "infeasible", 0).max(skipna=False)
    target = table.attrs["tolerance"]
    found = f"largest gap {gap:.2g} after {seconds(table):.1f} s"
    return (
        f"every gap at most {target:g} in {limit} s",
        found,
        bool(gap <= target and seconds(table) <= limit),
    )


def cab12(name: str, **options: object) -> Case:
    return replace(Case(str(reference(f"cab12/{name}.toml"))), **options)


def suite(name: str, **options: object) -> Case:
    return replace(Case(str(reference(f"../suite/{name}-postal.toml"))), **options)


def within(case: Callable[[], Case], limit: float, run: Run) -> Checks:
    yield proof(run(case()), limit)


def gaps(case: Callable[[], Case], most: float, limit: float, run: Run) -> Checks:
    table = run(replace(case(), time_limit=limit))
    table.attrs["tolerance"] = most
    yield proof(table, limit + table["load_seconds"].max() + OVERRUN)


def paper(run: Run) -> Checks:
    table = run(cab12("paper", time_limit=180))
    error = (table["score"] - table["topology"].map(PAPER_OPTIMA)).abs().max(skipna=False)
    yield "the seven known optima", f"off by at most {error:.1g}", error <= Case.tolerance + ROUNDING
    yield proof(table, 4)


def national(name: str, early: float, most: float, limit: float, memory: int, run: Run) -> Checks:
    table = run(suite(name, time_limit=limit))
    plot_traces(table, name)
    for topology, known in zip(HUB_TOPOLOGIES, BEST_KNOWN[name], strict=True):
        scores = [(at, score) for at, score, _ in table.attrs["traces"][topology] if score is not None]
        then = min((score for at, score in scores if at <= early), default=math.inf)
        best = min([known if table.attrs["known"] else math.inf, *(score for _, score in scores)])
        yield f"{topology} within 0.002 of {best:.6f} in {early} s", f"{then:.6f}", then <= best + 0.002
    table.attrs["tolerance"] = most
    yield proof(table, limit + table["load_seconds"].max() + OVERRUN)
    yield f"at most {memory:,} MB", f"{table['peak_mb'].max():,} MB", table["peak_mb"].max() <= memory


def binding(changes: dict[str, float], run: Run) -> Checks:
    table = run(cab12("paper", overrides=changes, time_limit=180))
    best, free = table["score"].min(), min(PAPER_OPTIMA.values())
    yield f"the constraint binds: a score above {free}", f"{best:.6f}", best > free + Case.tolerance
    yield proof(table, 180)


def unmeetable(run: Run) -> Checks:
    table = run(cab12("paper", overrides={"risk.min_service_reliability": 0.9}, time_limit=180))
    count = (table["status"] == "infeasible").sum()
    yield "all seven proven infeasible", f"{count} in {seconds(table):.1f} s", count == len(table)
    note = str(table["note"].iloc[0])
    yield "the cause is named", note, "min_service_reliability" in note


def speed_up(run: Run) -> Checks:
    """Grow the case until the extensive model is no longer proven, and compare on the last one that is."""
    found, ratio = "the extensive model proves no case", 0.0
    for nodes, count in GROWING:
        share = nodes * (nodes - 1) / (12 * 11)  # of cab12's total flow
        overrides = {
            "network.first": nodes,
            "network.candidate_hubs": min(4, nodes - 1),
            "design.capacity_levels": [level * share for level in (135, 165, 202.5, 247.5)],
        }
        case = Case("cab15", overrides, scenarios=count)
        if not proven(whole := run(replace(case, solver="highs"))):
            break
        tuned, size = run(case), f"n = {nodes}, B = {count}"
        apart = (tuned["score"] - whole["score"]).abs().max(skipna=False)
        yield (
            f"{size}: the same optima",
            f"{apart:.1g} apart",
            apart <= 2 * tuned["tolerance"].max(),
        )
        ratio = seconds(whole) / seconds(tuned) if proven(tuned) else 0.0
        found = f"{size}: {seconds(whole):.1f} s against {seconds(tuned):.1f} s, {ratio:.0f} times"
    yield "200 times faster than the extensive model", found, ratio >= 200


def cab(nodes: int, **options: Any) -> Callable[[], Case]:
    return partial(Case, f"cab{nodes}", scenarios=120, **options)


EVERY_CANDIDATE = {"network.candidate_hubs": 25}
TARGETS: dict[str, Callable[[Run], Checks]] = {
    "paper": paper,
    **{f"cab{nodes}": partial(within, cab(nodes), 15) for nodes in (10, 12, 15)},
    "cab20": partial(within, cab(20, time_limit=120), 120),
    "cab25": partial(within, cab(25, time_limit=300), 300),
    "cab25-all-sahs": partial(within, cab(25, overrides=EVERY_CANDIDATE, topologies=("SAHS",)), 20),
    "cab25-all": partial(gaps, cab(25, overrides=EVERY_CANDIDATE), 0.005, 600),
    "postal-sahs": partial(within, partial(suite, "cab25", topologies=("SAHS",)), 10),
    "postal": partial(gaps, partial(suite, "cab25"), 0.03, 300),
    "cheap-hubs": partial(within, partial(cab12, "cheap-hubs", tolerance=0.001, time_limit=300), 300),
    "scenarios": partial(
        within, partial(Case, "cab12", scenarios=5000, tolerance=0.001, time_limit=300), 300
    ),
    "ap50": partial(national, "ap50", 60, 0.05, 300, 2000),
    "tr81": partial(national, "tr81", 120, 0.05, 600, 2000),
    "ap200": partial(national, "ap200", 600, 0.10, 600, 3000),
    "chance-service": partial(binding, {"risk.min_service_reliability": 0.4}),
    "chance-hold": partial(binding, {"risk.min_hold_reliability": 1.0}),
    "chance-unmeetable": unmeetable,
    "speed-up": speed_up,
}


def check(name: str, changes: dict[str, float]) -> bool:
    """Measure one target, with these changes to each of its cases, and tell whether it is met."""
    peaks = []

    def run(case: Case) -> pd.DataFrame:
        table = measured(replace(case, **changes))
        table.attrs["tolerance"] = case.tolerance  # the target's own, whatever it was run at
        table.attrs["known"] = "seed" not in changes
        append(pd.DataFrame(table.to_dict("list")).assign(target=name), "targets_solves.csv")
        peaks.extend(table["peak_mb"] if case.solver is None else ())
        print(f"  {case}: {seconds(table):.1f} s, {table['peak_mb'].max():,} MB")
        print(
            table[["topology", "status", "score", "bound", "gap", "settled_seconds", "hubs"]].to_string(
                index=False
            )
        )
        if table["status"].isin(("failed", "refused")).any():
            print(table["note"].iloc[0])
        return table

    print(f"\n== {name}")
    rows = list(TARGETS[name](run))
    if peaks:
        rows.append((f"at most {MOST_MB:,} MB", f"{max(peaks):,} MB", max(peaks) <= MOST_MB))
    for target, found, met in rows:
        print(f"{'met' if met else 'MISSED':<6}  {target}: {found}")
    table = pd.DataFrame(rows, columns=["target", "measured", "met"])
    append(table.assign(name=name, changes=str(changes or "")), "targets.csv")
    return bool(table["met"].all())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(TARGETS)}; default all")
    parser.add_argument("--time-limit", type=float, help="of each solve, in place of the target's")
    parser.add_argument("--tolerance", type=float, help="in place of the target's")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--seed", type=int, help="another draw, on which only the run's own scores are known")
    changes = {key: value for key, value in vars(parser.parse_args()).items() if value is not None}
    names = changes.pop("names") or list(TARGETS)
    if unknown := set(names) - TARGETS.keys():
        parser.error(f"unknown target {min(unknown)}; choose from {', '.join(TARGETS)}")
    sys.stdout.reconfigure(line_buffering=True)
    warm_up()
    met = [check(name, changes) for name in names]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
