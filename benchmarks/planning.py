"""The targets for a carrier's plan and for own constraints, on two cores. The exit status is 1 on a miss.

python benchmarks/planning.py [CASE ...] [--time-limit S]
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pyomo.environ as pyo
from harness import reference

import bmtd

Checks = Iterator[tuple[str, str, bool]]  # the target, what was measured, and whether that meets it


def few_direct_links(model: Any) -> None:
    model.few = pyo.Constraint(expr=sum(model.direct.values()) <= 12)


def own_constraints(limit: float) -> Checks:
    problem = bmtd.load(reference("cab12/paper.toml"))
    result = bmtd.solve(problem, topologies="DSAHS", constraints=few_direct_links, time_limit=min(limit, 60))
    found = f"{result.score:.6f} with a gap of {result.table['gap'].max():.2g} after {result.seconds:.1f} s"
    yield "DSAHS with at most 12 direct links, proven in 60 s", found, result.proven


def carrier(**vehicles: Any) -> bmtd.Problem:
    overrides = {f"vehicles.{key}": value for key, value in vehicles.items()}
    return bmtd.load(reference("../carrier/instance.toml"), overrides=overrides)


def solved(limit: float, **vehicles: Any) -> bmtd.Result:
    """The time limit includes the loading."""
    started = time.monotonic()
    return bmtd.solve(carrier(**vehicles), time_limit=limit - (time.monotonic() - started))


def near_the_bound(gap: float, limit: float, **vehicles: Any) -> Checks:
    result = solved(limit, **vehicles)
    cost, lowest, share = result.metrics.expected_cost, result.plan.cost_bound, result.metrics.on_time_share
    hubs = f"{', '.join(result.design.hubs)} ({'proven' if result.hubs_proven else 'not proven'})"
    found = f"{cost:,.0f} a day, {cost / lowest - 1:.2%} above, with {hubs}"
    yield f"within {gap:.0%} of the lowest bound in {limit:g} s", found, cost <= (1 + gap) * lowest
    yield "on time for 95% or more", f"{share:.1%}", share >= 0.95
    if not vehicles:
        fill, early = result.plan.planned.fleet.fill, solved(30).metrics.expected_cost
        above = max(early / cost - 1, 0.0)
        yield "trucks at least 70% full", f"{fill:.1%}", fill >= 0.7
        yield "within 0.5% of that in 30 s", f"{early:,.0f} a day, {above:.2%} above", above <= 0.005


def timetable(limit: float) -> Checks:
    with tempfile.TemporaryDirectory() as folder:
        solved(min(limit, 30), empty=0.8).save(folder)
        started = time.monotonic()
        found = bmtd.timetable(carrier(empty=0.8), folder)
        found.save(folder)
        seconds, table = time.monotonic() - started, found.table
    print(found.summary())
    met = seconds <= 60 and len(table) == 4
    yield "with today's and two alternatives in 60 s", f"{len(table)} networks in {seconds:.1f} s", met
    fresh = table["fresh_on_time_share"]
    yield "on time for 94% or more on fresh days", ", ".join(map("{:.1%}".format, fresh)), fresh[0] >= 0.94


CASES: dict[str, Callable[[float], Checks]] = {
    "constraints": own_constraints,
    "plain": partial(near_the_bound, 0.03),
    "empty": partial(near_the_bound, 0.02, empty=0.8),
    "whole_spot": partial(near_the_bound, 0.05, empty=0.8, whole_spot=True),
    "timetable": timetable,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; default all")
    parser.add_argument("--time-limit", type=float, default=180.0)
    given, missed = parser.parse_args(), False
    if unknown := set(given.cases) - CASES.keys():
        parser.error(f"no case is called {min(unknown)}")
    bmtd.solve(bmtd.load("carrier"), time_limit=5)  # compiles whatever is not yet on disk
    for name in given.cases or CASES:
        for target, found, met in CASES[name](given.time_limit):
            print(f"{'met' if met else 'MISSED':<6}  {name}: {target}: {found}", flush=True)
            missed |= not met
    sys.exit(missed)


if __name__ == "__main__":
    main()
