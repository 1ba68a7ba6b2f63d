"""The targets for a carrier's plan and for own constraints, on two cores. The exit status is 1 on a miss.

python benchmarks/planning.py
"""

import sys
import time
from typing import Any

import pyomo.environ as pyo
from harness import reference

import bmtd


def few_direct_links(model: Any) -> None:
    model.few = pyo.Constraint(expr=sum(model.direct.values()) <= 12)


def report(target: str, found: str, met: bool) -> bool:
    print(f"{'met' if met else 'MISSED':<6}  {target}: {found}", flush=True)
    return met


def main() -> None:
    bmtd.solve(bmtd.load("carrier"))  # compiles whatever is not yet on disk
    problem = bmtd.load(reference("cab12/paper.toml"))
    result = bmtd.solve(problem, topologies="DSAHS", constraints=few_direct_links, time_limit=60)
    found = f"{result.score:.6f} with a gap of {result.table['gap'].max():.2g} after {result.seconds:.1f} s"
    met = [report("DSAHS with at most 12 direct links, proven in 60 s", found, result.proven)]

    costs = {}
    for limit in (30, 180):
        started = time.monotonic()
        problem = bmtd.load(reference("../carrier/instance.toml"))
        result = bmtd.solve(problem, time_limit=limit - (time.monotonic() - started))
        costs[limit] = result.metrics.expected_cost
    lowest, fill = result.table["bound"].min(), result.plan.planned.fleet.fill
    share, above = result.metrics.on_time_share, costs[30] / min(costs.values()) - 1
    met += [
        report("on time for 95% or more", f"{share:.1%}", share >= 0.95),
        report("trucks at least 70% full", f"{fill:.1%}", fill >= 0.7),
        report(
            "within 3% of the lowest bound in 180 s",
            f"{costs[180]:,.0f} a day, {costs[180] / lowest - 1:.2%} above",
            costs[180] <= 1.03 * lowest,
        ),
        report("within 0.5% of that in 30 s", f"{costs[30]:,.0f} a day, {above:.2%} above", above <= 0.005),
    ]
    print(f"The hubs are {'proven' if result.hubs_proven else 'not proven'}.")
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
