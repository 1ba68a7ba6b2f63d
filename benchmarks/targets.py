"""The targets, for two cores. Each prints a line with its measurement, which is added to out/targets.csv.

    python benchmarks/targets.py --list
    python benchmarks/targets.py "cab??" "decomposition-*" congested --seed 0

A timed solve runs in a fresh process, and its time includes the loading. A case whose data is absent says
what it needs. The exit status is 1 if a target is missed, and otherwise 2 if one could not be measured.
"""

import argparse
import fnmatch
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from harness import INSTANCES, OUT, append, measured, plot_traces, reference
from runs import locally, on_dask
from seeded import seeded_problem

import bmtd
from bmtd.studies.case import NOT_MEASURED, Case
from bmtd.studies.process import warm_up

Check = tuple[str, str, bool | None]  # the target, what was measured, and whether that meets it, if known
Checks = Iterator[Check]

ROOT = Path(__file__).resolve().parents[1]
EXACT = ("auto", "decomposition", "extensive")
PAPER_OPTIMA = {"FC": 0.217747} | dict.fromkeys(("SAHS", "RAHS", "MAHS"), 0.350389)
PAPER_OPTIMA |= dict.fromkeys(("DSAHS", "DRAHS", "DMAHS"), 0.166164)
HUB_TOPOLOGIES = ("SAHS", "RAHS", "MAHS", "DSAHS", "DRAHS", "DMAHS")
BEST_KNOWN = {  # on the draw of seed 0
    "ap50": (0.167714, 0.078163, 0.061278, 0.109337, 0.063808, 0.055361),
    "tr81": (0.131845, 0.063366, 0.044251, 0.073868, 0.044589, 0.037969),
    "ap200": (0.147679, 0.106760, 0.089236, 0.088931, 0.078125, 0.073869),
}
ROUNDING = 1e-6  # of the figures above
MOST_MB = 4000
OVERRUN = 5  # seconds by which a time limit may be passed
GROWING = ((4, 10), (5, 10), (6, 15), (7, 20), (8, 30), (10, 30), (10, 60), (12, 120))  # nodes, scenarios


@dataclass(frozen=True)
class Run:
    """One target's run, under the options of the command line."""

    name: str
    changes: dict[str, Any]  # to each of its solves
    given: argparse.Namespace

    def __call__(self, case: Case) -> pd.DataFrame:
        table = measured(replace(case, **self.changes))
        table.attrs["tolerance"] = case.tolerance  # the target's own, whatever it was run at
        append(pd.DataFrame(table.to_dict("list")).assign(target=self.name), "targets_solves.csv")
        if self.given.verbose:
            shown = ["topology", "status", "score", "bound", "gap", "root_bound", "search_nodes", "hubs"]
            print(table[shown].to_string(index=False))
        if case.method != "extensive" and (missing := table[table["status"].isin(NOT_MEASURED)]).size:
            raise (SystemExit if set(missing["status"]) == {"refused"} else RuntimeError)(
                missing["note"].iloc[0]
            )
        return table

    def options(self, **own: Any) -> dict[str, Any]:
        """Return the arguments of a solve in this process."""
        return own | {key: value for key, value in self.changes.items() if key != "seed"}


def seconds(table: pd.DataFrame) -> float:
    return float(table["seconds"].max())


def proven(table: pd.DataFrame) -> bool:
    return bool(table["status"].isin(("optimal", "infeasible")).all())


def proof(table: pd.DataFrame, limit: float, *, spare: float = 0, memory: int = MOST_MB) -> Check:
    gap = table["gap"].mask(table["status"] == "infeasible", 0).max(skipna=False)
    most, peak = table.attrs["tolerance"], table["peak_mb"].max()
    target = f"{'proven' if most <= Case.tolerance else f'a gap of {most:g}'} in {limit} s"
    target += f", under {memory:,} MB" if memory < MOST_MB or peak > memory else ""
    found = f"{'proven' if proven(table) else f'gap {gap:.2g}'}, {seconds(table):.1f} s, {peak:,} MB"
    return target, found, bool(gap <= most and seconds(table) <= limit + spare and peak <= memory)


def cab(nodes: int, **options: Any) -> Callable[[], Case]:
    return partial(Case, f"cab{nodes}", scenarios=120, **options)


def cab12(name: str = "paper", **options: Any) -> Callable[[], Case]:
    return lambda: Case(str(reference(f"cab12/{name}.toml")), **options)


def own(name: str, **options: Any) -> Callable[[], Case]:
    return partial(Case, str(INSTANCES / f"{name}.toml"), **options)


def changed(file: Path) -> Callable[[], Case]:
    return cab12(topologies=("DSAHS",), constraints=str(file))


def within(
    case: Callable[[], Case], limit: float, run: Run, optima: dict[str, float] | None = None
) -> Checks:
    """A short target may run on for a while, so that a miss shows by how much."""
    table = run(replace(case(), time_limit=max(limit, 60)))
    if optima:
        error = (table["score"] - table["topology"].map(optima)).abs().max(skipna=False)
        yield "the known optima", f"off by {error:.1g}", error <= Case.tolerance + ROUNDING
    yield proof(table, limit)


def gaps(case: Callable[[], Case], most: float, limit: float, run: Run) -> Checks:
    table = run(replace(case(), time_limit=limit))
    table.attrs["tolerance"] = most
    yield proof(table, limit, spare=table["load_seconds"].max() + OVERRUN)


def national(name: str, early: float, most: float | None, limit: float, memory: int, run: Run) -> Checks:
    known = best_known(name, run.changes.get("seed", 0))
    table = run(own(f"{name}-postal", time_limit=limit)())
    plot_traces(table, name)
    above = {}
    for topology, best in known.items():
        scores = [(at, score) for at, score, _ in table.attrs["traces"][topology] if score is not None]
        then = min((score for at, score in scores if at <= early), default=math.inf)
        above[topology] = then - min([best, *(score for _, score in scores)])
    target, worst = f"within 0.002 of the best known in {early} s", max(above, key=above.get, default=None)
    if worst is None:
        yield target, "this is the first run of its seed, so run it again", None
    else:
        yield target, f"{worst} {above[worst]:.4f} above", above[worst] <= 0.002
    if most is None:
        peak = table["peak_mb"].max()
        yield f"under {memory:,} MB", f"{peak:,} MB, gap {table['gap'].max():.2g}", peak <= memory
    else:
        table.attrs["tolerance"] = most
        yield proof(table, limit, spare=table["load_seconds"].max() + OVERRUN, memory=memory)


def best_known(name: str, seed: int) -> dict[str, float]:
    """Return each topology's best score of all earlier runs in out/, and for seed 0 of those on record."""
    known = pd.Series(BEST_KNOWN[name], HUB_TOPOLOGIES) if seed == 0 else pd.Series(dtype=float)
    if (path := OUT / "targets_solves.csv").exists():
        runs = pd.read_csv(path, encoding="utf-8-sig")
        runs = runs[(runs["target"] == name) & (runs["seed"].fillna(0) == seed) & (runs["topology"] != "FC")]
        known = pd.concat([known, runs.set_index("topology")["score"].dropna()])
    return known.groupby(level=0).min().to_dict()


def carrier(run: Run) -> Checks:
    table = run(Case(str(reference("../carrier/instance.toml")), time_limit=180))
    above = table["score"].min() / table["bound"].mask(table["status"] == "infeasible", math.inf).min(
        skipna=False
    )
    yield "within 0.5% in 180 s", f"{table['score'].min():,.0f} a day, {above - 1:.2%} above", above <= 1.005
    hubs = bool(table.loc[table["selected"], "hubs_proven"].any())
    yield "the hubs proven", "they are" if hubs else "they are not", hubs


def unequal(run: Run) -> Checks:
    """The paper's scenarios, with probabilities in the proportions 1, 2, 3, 4, 1, 2, …"""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(reference("cab12/scenarios"), Path(scratch, "scenarios")))
        folder.chmod(0o700)
        table = pd.read_csv(folder / "cost.csv")[["scenario"]]
        weights = (table.index % 4 + 1).to_numpy()
        table.assign(probability=weights / weights.sum()).to_csv(folder / "probabilities.csv", index=False)
        case = cab12(topologies=("DSAHS",), overrides={"scenarios.folder": str(folder)})
        if bmtd.load(case().instance, overrides=case().overrides).scenarios.probability is None:
            raise RuntimeError("The probabilities were not read.")
        yield from within(case, 60, run)


def binding(changes: dict[str, float], run: Run) -> Checks:
    table = run(cab12(overrides=changes, time_limit=180)())
    best, free = table["score"].min(), min(PAPER_OPTIMA.values())
    yield f"the constraint binds: a score above {free}", f"{best:.6f}", best > free + Case.tolerance
    yield proof(table, 180)


def unmeetable(run: Run) -> Checks:
    table = run(cab12(overrides={"risk.min_service_reliability": 0.9}, time_limit=180)())
    count = (table["status"] == "infeasible").sum()
    yield "all seven proven infeasible", f"{count} in {seconds(table):.1f} s", count == len(table)
    named = "min_service_reliability" in str(table["note"].iloc[0])
    yield "the cause is named", "it is" if named else "it is not", named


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
        case, fixed = Case("cab15", overrides, scenarios=count), run.changes | {"method": "extensive"}
        if not proven(whole := replace(run, changes=fixed)(replace(case, method="extensive"))):
            break
        tuned, size = run(case), f"n = {nodes}, B = {count}"
        apart = (tuned["score"] - whole["score"]).abs().max(skipna=False)
        yield f"{size}: the same optima", f"{apart:.1g} apart", apart <= 2 * tuned["tolerance"].max()
        ratio = seconds(whole) / seconds(tuned) if proven(tuned) else 0.0
        found = f"{size}: {seconds(whole):.1f} s against {seconds(tuned):.1f} s, {ratio:.0f} times"
    yield "200 times faster than the extensive model", found, ratio >= 200


def command(arguments: list[str], checkout: Path = ROOT, **environment: str) -> tuple[float, bool]:
    """Return the seconds of a `bmtd solve`, and whether it proved every topology."""
    with tempfile.TemporaryDirectory() as folder:
        words, started = [sys.executable, "-m", "bmtd", "solve", *arguments, "--out", "out"], time.monotonic()
        variables = os.environ | {"PYTHONPATH": str(checkout.resolve())} | environment
        done = subprocess.run(words, cwd=folder, env=variables, capture_output=True, text=True, check=False)
        taken = time.monotonic() - started
        if done.returncode:
            raise RuntimeError(done.stderr.strip().rpartition("\n")[2])
        return taken, proven(bmtd.load_result(Path(folder, "out")).table)


def first_demo(_: Run) -> Checks:
    with tempfile.TemporaryDirectory() as empty:
        taken, is_proven = command(["demo"], NUMBA_CACHE_DIR=empty, MPLCONFIGDIR=empty)
    yield "with nothing compiled, proven and reported in 15 s", f"{taken:.1f} s", is_proven and taken <= 15


def first_paper(_: Run) -> Checks:
    with tempfile.TemporaryDirectory() as empty:
        taken, is_proven = command([cab12()().instance, "--time-limit", "30"], NUMBA_CACHE_DIR=empty)
    found = f"{'proven' if is_proven else 'not proven'}, {taken:.1f} s in all"
    yield "with nothing compiled, proven under --time-limit 30", found, is_proven


def no_slower(run: Run) -> Checks:
    """Time the whole command here and in another checkout, one after the other."""
    if (baseline := run.given.baseline) is None or not (baseline / "bmtd").is_dir():
        sys.exit("This needs --baseline, a checkout of bmtd to compare with.")
    command(["cab10", "--no-report"], baseline)  # compiles its loops
    for name in ("cab10", "cab12", "cab15", "cab20", "cab25", "paper"):
        arguments = [cab12()().instance if name == "paper" else name, "--no-report"]
        arguments += [f"--{key.replace('_', '-')}={value}" for key, value in run.changes.items()]
        (before, _), (now, is_proven) = command(arguments, baseline), command(arguments)
        yield (
            f"{name} at most 10% slower",
            f"{now:.1f} s against {before:.1f} s",
            is_proven and now <= 1.1 * before,
        )


def two_workers(run: Run) -> Checks:
    problem = bmtd.load("cab25", seed=run.changes.get("seed"))
    solve = partial(bmtd.solve, problem, **run.options(time_limit=600))
    for place, on in (("locally", locally), ("on Dask", on_dask)):
        one, two = on(solve, 1), on(solve, 2)
        ratio, is_proven = one.seconds / two.seconds, proven(one.table) and proven(two.table)
        found = f"{one.seconds:.1f} s and {two.seconds:.1f} s, {ratio:.2f} times" + ", not proven" * (
            not is_proven
        )
        yield f"two workers 1.7 times as fast as one, {place}", found, is_proven and ratio >= 1.7


def brute_force(methods: tuple[str, ...], flags: list[str], run: Run) -> Checks:
    for method in [run.changes["method"]] if "method" in run.changes else methods:
        words = ["--method", method, "--seeds", "0", str(run.given.count or 300), "--carrier", *flags]
        script = [sys.executable, str(ROOT / "benchmarks" / "brute_force.py")]
        done = subprocess.run([*script, *words], capture_output=True, text=True, check=False)
        found = (done.stdout.strip() or done.stderr.strip()).rpartition("\n")[2]
        yield f"{method} agrees with brute force", found, done.returncode == 0


def second_opinion(run: Run) -> Checks:
    """Each problem takes one topology in turn, and every fourth is a carrier's."""
    count, wrong, both = run.given.count or 300, [], 0
    for seed in range(count):
        problem, topology = seeded_problem(seed, carrier=seed % 4 == 3), HUB_TOPOLOGIES[seed // 4 % 6]
        options = run.options(topologies=topology, time_limit=10)
        results = [bmtd.solve(problem, **options | {"method": method}) for method in EXACT[:2]]
        pair = [each.outcomes[topology] for each in results]
        best = min((each.score for each in pair if each.design), default=math.inf)
        if any(each.failures for each in results) or max(each.floor for each in pair) > best + 1e-7 * max(
            1, abs(best)
        ):
            wrong.append(seed)
        both += all(each.settled for each in pair)
    found = f"{both} of {count} proven by both, " + (
        f"wrong or failed on seeds {wrong}" if wrong else "none wrong"
    )
    met = not wrong if wrong or both else None  # without a proof, the bounds may show nothing
    yield "no bound of one method is above a design of the other", found, met


def small_carriers(run: Run) -> Checks:
    count, left, longest = run.given.count or 100, [], 0.0
    for seed in range(count):
        result = bmtd.solve(seeded_problem(seed, (5, 8), carrier=True), **run.options(time_limit=10))
        longest = max(longest, result.seconds)
        if not proven(result.table) or result.seconds > 10:
            left.append(seed)
    found = f"{count - len(left)} of {count}, " + (
        f"not seeds {left[:10]}" if left else f"at most {longest:.1f} s"
    )
    yield "99% proven in 10 s", found, len(left) <= 0.01 * count


EVERY_CANDIDATE = {"network.candidate_hubs": 25}
ON_THREE_SEEDS: dict[str, Callable[[Run], Checks]] = {
    "congested": partial(within, own("cab25-congested"), 200),
    "thin": partial(gaps, own("cab25-thin"), 0.01, 300),
    "cab25-all": partial(gaps, cab(25, overrides=EVERY_CANDIDATE), 0.005, 600),
    "postal": partial(gaps, own("cab25-postal"), 0.02, 300),
    "ap50": partial(national, "ap50", 60, 0.04, 300, 2000),
    "tr81": partial(national, "tr81", 120, 0.04, 300, 2000),
    "ap200": partial(national, "ap200", 600, None, 600, 3000),
    "carrier": carrier,
}
TARGETS: dict[str, Callable[[Run], Checks]] = {
    "paper": partial(within, cab12(), 4, optima=PAPER_OPTIMA),
    **{
        f"cab{n}": partial(within, cab(n), limit)
        for n, limit in {10: 15, 12: 15, 15: 15, 20: 120, 25: 300}.items()
    },
    "cab25-all-sahs": partial(within, cab(25, overrides=EVERY_CANDIDATE, topologies=("SAHS",)), 20),
    "postal-sahs": partial(within, own("cab25-postal", topologies=("SAHS",)), 10),
    "cheap-hubs": partial(within, cab12("cheap-hubs", tolerance=0.001), 300),
    "scenarios": partial(within, partial(Case, "cab12", scenarios=5000, tolerance=0.001), 300),
    "chance-service": partial(binding, {"risk.min_service_reliability": 0.4}),
    "chance-hold": partial(binding, {"risk.min_hold_reliability": 1.0}),
    "chance-unmeetable": unmeetable,
    "decomposition-paper": partial(within, cab12(method="decomposition"), 20, optima=PAPER_OPTIMA),
    **{f"decomposition-cab{n}": partial(within, cab(n, method="decomposition"), 120) for n in (10, 12, 15)},
    "first-demo": first_demo,
    "first-paper": first_paper,
    "change-short-holds": partial(
        within, changed(ROOT / "models/short_holds.py"), 30, optima={"DSAHS": 0.168968}
    ),
    "change-worst-day": partial(within, changed(INSTANCES / "worst_day.py"), 120),
    "change-cost-cvar": partial(within, changed(ROOT / "models/cost_cvar.py"), 120),
    "change-robust-mean": partial(within, changed(ROOT / "models/robust_mean.py"), 120),
    "change-probabilities": unequal,
    "brute-force": partial(brute_force, ("decomposition",), []),
    "brute-force-changes": partial(brute_force, EXACT, ["--constraints"]),
    "second-opinion": second_opinion,
    "small-carriers": small_carriers,
    "two-workers": two_workers,
    "no-slower": no_slower,
    "speed-up": speed_up,
    **ON_THREE_SEEDS,
}


def checked(run: Run) -> Checks:
    try:
        yield from TARGETS[run.name](run)
    except (SystemExit, bmtd.InputError) as absent:
        yield "not measured", " ".join(str(absent).split()), None
    except RuntimeError as failure:
        yield "failed", " ".join(str(failure).split()), False


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="names or patterns; default all, for hours")
    parser.add_argument("--list", action="store_true", help="print the names")
    parser.add_argument("--method", choices=EXACT, help="in place of the target's")
    parser.add_argument("--time-limit", type=float, help="of each solve, in place of the target's")
    parser.add_argument("--tolerance", type=float, help="in place of the target's")
    parser.add_argument("--workers", type=int)
    parser.add_argument(
        "--seed", type=int, nargs="+", help=f"default 0; 0 1 2 for {', '.join(ON_THREE_SEEDS)}"
    )
    parser.add_argument("--count", type=int, help="of seeded problems, in place of the target's")
    parser.add_argument("--baseline", type=Path, help="for no-slower: a checkout to compare with")
    parser.add_argument("--verbose", action="store_true", help="print each topology's outcome too")
    given = parser.parse_args()
    if unknown := [each for each in given.names if not fnmatch.filter(TARGETS, each)]:
        parser.error(f"no target is called {unknown[0]}; see --list")
    names = dict.fromkeys(name for each in given.names or ["*"] for name in fnmatch.filter(TARGETS, each))
    if given.list:
        print(*names, sep="\n")
        return 0
    changes = {key: getattr(given, key) for key in ("method", "time_limit", "tolerance", "workers")}
    sys.stdout.reconfigure(line_buffering=True)
    warm_up()
    verdicts = set()
    for name in names:
        for seed in given.seed or ((0, 1, 2) if name in ON_THREE_SEEDS else [None]):
            asked = {key: value for key, value in (changes | {"seed": seed}).items() if value is not None}
            for target, found, met in checked(Run(name, asked, given)):
                verdicts.add(verdict := "-" if met is None else "met" if met else "MISSED")
                print(f"{verdict:<6}  {name}{'' if seed is None else f', seed {seed}'}: {target}: {found}")
                row = {
                    "target": target,
                    "measured": found,
                    "met": met,
                    "name": name,
                    "changes": str(asked or ""),
                }
                append(pd.DataFrame([row]), "targets.csv")
    return 1 if "MISSED" in verdicts else 2 if "-" in verdicts else 0


if __name__ == "__main__":
    sys.exit(main())
