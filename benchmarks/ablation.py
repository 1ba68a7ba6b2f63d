"""What each part of the default method buys: it is switched off in turn, on two draws with one worker.

    python benchmarks/ablation.py                 # every part, until a case shows that it buys a fifth
    python benchmarks/ablation.py simplex --every-case --cases cab10 cab12

A case that is proven within its time counts by CPU seconds, and any other by its topologies' mean gap. The
factor is the geometric mean over the draws, of the figure without the part over that with it.
"""

import argparse
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from functools import cache
from typing import Any, NamedTuple

import pandas as pd
from harness import INSTANCES, append, reference

import bmtd
from bmtd.decision.compiling import compile_all
from bmtd.solver.enumeration import Enumeration, enumerate_designs
from bmtd.solver.outcome import Request
from bmtd.solver.parallel.coordinator import optimise
from bmtd.solver.parallel.workers import Workers
from bmtd.solver.search.parameters import Switches

WORTH = 1.25  # the factor of a part that buys a fifth
PATIENCE = 2.5  # without a part, a proof gets so many times as long


class Case(NamedTuple):
    instance: str
    topologies: str
    seconds: float
    overrides: dict[str, Any] | None = None


class Figure(NamedTuple):
    proven: bool
    seconds: float
    gap: float


EVERY = "SAHS RAHS MAHS DSAHS DRAHS DMAHS"
CASES = {
    "cab10": Case("cab10", EVERY, 60),
    "cab12": Case("cab12", EVERY, 60),
    "cab15": Case("cab15", EVERY, 60),
    "cab25-all-sahs": Case("cab25", "SAHS", 40, {"network.candidate_hubs": 25}),
    "cab25-all": Case("cab25", "MAHS", 15, {"network.candidate_hubs": 25}),
    "postal-sahs": Case(str(INSTANCES / "cab25-postal.toml"), "SAHS", 40),
    "postal": Case(str(INSTANCES / "cab25-postal.toml"), "RAHS", 15),
    "ap50": Case(str(INSTANCES / "ap50-postal.toml"), "DSAHS", 15),
    "carrier": Case("carrier", EVERY, 40),
    "carrier30": Case("", "DMAHS", 15),
}
LIKELY = {  # the case that is tried first
    "hub_location message_passing critical_nodes": "cab25-all-sahs",
    "allocation": "postal-sahs",
    "capacity_floors critical_pairs deepening": "cab25-all",
    "descent hub_swaps hub_ranking": "ap50",
    "lane_cuts promise_cuts": "carrier",
    "annealing local_search blending": "carrier30",
}


@cache
def loaded(name: str, seed: int) -> Enumeration:
    case = CASES[name]
    instance = case.instance or reference("../carrier/instance.toml")
    return enumerate_designs(bmtd.load(instance, seed=seed, overrides=case.overrides))


def solved(name: str, seed: int, switches: Switches, seconds: float) -> Figure:
    enumeration, topologies = loaded(name, seed), tuple(map(bmtd.Topology, CASES[name].topologies.split()))
    started, deadline = time.process_time(), time.monotonic() + seconds
    request = Request(topologies, deadline=deadline, starts=enumeration.starts, switches=switches)
    with ThreadPoolExecutor(1) as thread:
        outcomes = optimise(enumeration.problem, request, Workers(1, thread)).values()
    gaps = [0.0 if each.settled else 1.0 if each.gap is None else each.gap for each in outcomes]
    return Figure(not any(gaps), time.process_time() - started, statistics.fmean(gaps))


@cache
def with_all(name: str, seed: int, stretch: float) -> Figure:
    return solved(name, seed, Switches(), stretch * CASES[name].seconds)


def bought(part: str, name: str, seeds: list[int], stretch: float, patience: float) -> float:
    """Print what the part buys on a case, and return its factor."""
    factors, figures = [], []
    for seed in seeds:
        on = with_all(name, seed, stretch)
        seconds = patience * on.seconds if on.proven else stretch * CASES[name].seconds
        off = solved(name, seed, Switches(**{part: False}), seconds)
        if on.proven:
            factors.append(off.seconds / on.seconds)
            figures.append(f"{on.seconds:.1f} to {'' if off.proven else 'over '}{off.seconds:.1f} s")
        else:
            factors.append(max(off.gap, 1e-5) / on.gap)
            figures.append(f"gap {on.gap:.4f} to {off.gap:.4f}")
    factor = statistics.geometric_mean(factors)
    draws = "; ".join(figures)
    print(f"{part:<16}{name:<16}{factor:6.2f}  {draws}", flush=True)
    append(pd.DataFrame([{"part": part, "case": name, "factor": factor, "draws": draws}]), "ablation.csv")
    return factor


def main() -> None:
    parts = [each.name for each in fields(Switches)]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(parts)}; default all")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1])
    parser.add_argument("--stretch", type=float, default=1, help="a factor on each case's seconds")
    parser.add_argument("--patience", type=float, default=PATIENCE)
    parser.add_argument("--every-case", action="store_true")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"no part is called {min(unknown)}")
    compile_all()
    for name in given.cases:  # so that no case is timed while it loads the loops
        try:
            solved(name, given.seeds[0], Switches(), 1)
        except SystemExit as absent:
            print(f"Without {name}. {absent}")
            given.cases = [each for each in given.cases if each != name]
    for part in given.parts or parts:
        first = next((name for listed, name in LIKELY.items() if part in listed.split()), None)
        for name in sorted(given.cases, key=lambda name: name != first):
            if (
                bought(part, name, given.seeds, given.stretch, given.patience) >= WORTH
                and not given.every_case
            ):
                break


if __name__ == "__main__":
    main()
