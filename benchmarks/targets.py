"""The speed targets, for two cores: each is printed beside its measurement, and added to out/targets.csv.

Every solve runs in a fresh process, and its time includes the loading. published.py has the remaining
target, the published optima. The exit status is 1 if a target is missed.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import pandas as pd
from harness import append, measured, reference

from bmtd.studies.case import Case
from bmtd.studies.process import warm_up

Run = Callable[[Case], pd.DataFrame]
Checks = Iterator[tuple[str, str, bool]]  # the target, what was measured, and whether that meets it

PAPER_OPTIMA = {"FC": 0.217747} | dict.fromkeys(("SAHS", "RAHS", "MAHS"), 0.350389)
PAPER_OPTIMA |= dict.fromkeys(("DSAHS", "DRAHS", "DMAHS"), 0.166164)
CHEAP_HUBS_BEST_KNOWN = {"SAHS": 0.218217, "MAHS": 0.121280, "DSAHS": 0.035941, "DMAHS": -0.007133}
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


def paper(run: Run) -> Checks:
    table = run(cab12("paper", time_limit=180))
    error = (table["score"] - table["topology"].map(PAPER_OPTIMA)).abs().max(skipna=False)
    yield "the seven known optima", f"off by at most {error:.1g}", error <= Case.tolerance + ROUNDING
    yield proof(table, 30)
    yield "at most 2,000 MB", f"{table['peak_mb'].max():,} MB", table["peak_mb"].max() <= 2000


def cheap_hubs_designs(run: Run) -> Checks:
    scores = run(cab12("cheap-hubs", time_limit=60)).set_index("topology")["score"]
    for topology, known in CHEAP_HUBS_BEST_KNOWN.items():
        found = scores[topology]
        yield f"{topology} at most {known:.6f} in 60 s", f"{found:.6f}", found <= known + ROUNDING


def cheap_hubs(run: Run) -> Checks:
    yield proof(run(cab12("cheap-hubs", tolerance=0.005)), 600)


def scenarios(run: Run) -> Checks:
    before = None
    for count in (30, 120, 480, 1200, 5000):
        table = run(Case("cab12", scenarios=count, tolerance=1e-3))
        now = {"B": count, "time": seconds(table), "memory": table["peak_mb"].max()}
        if count == 1200:
            yield proof(table, 300)
        if before is not None:
            growth = {name: now[name] / before[name] for name in now}
            yield (
                f"from B = {before['B']} to {count}, time and memory grow at most {growth['B']:.1f} times",
                f"time {growth['time']:.1f} times, memory {growth['memory']:.1f} times",
                proven(table) and max(growth["time"], growth["memory"]) <= growth["B"],
            )
        before = now


def cab25(run: Run) -> Checks:
    yield proof(run(Case("cab25", scenarios=120, tolerance=0.005)), 600)


def large(instance: str, candidates: int, run: Run) -> Checks:
    table = run(Case(instance, {"network.candidate_hubs": candidates}, scenarios=120, time_limit=300))
    least, gap = table["gain"].min(skipna=False), table["gap"].max(skipna=False)
    yield (
        "no design worse than the enumeration's",
        f"gains {least:.4f} to {table['gain'].max():.4f}",
        least >= -1e-9,
    )
    yield "a bound for every topology", f"largest gap {gap:.2g}", gap >= 0
    solving = (table["seconds"] - table["load_seconds"]).max()
    yield "the limit of 300 s holds", f"{solving:.1f} s", solving <= 300 + OVERRUN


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
    yield "100 times faster than the extensive model", found, ratio >= 100


TARGETS: dict[str, Callable[[Run], Checks]] = {
    "paper": paper,
    "cheap-hubs-designs": cheap_hubs_designs,
    "cheap-hubs": cheap_hubs,
    "scenarios": scenarios,
    "cab25": cab25,
    "cab25-all": partial(large, "cab25", 25),
    "ap50": partial(large, "ap50", 10),
    "tr81": partial(large, "tr81", 10),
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
        append(table.assign(target=name), "targets_solves.csv")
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
