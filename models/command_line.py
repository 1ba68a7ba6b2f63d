"""A command line for a file that builds its model with the blocks of the package."""

import argparse
from collections.abc import Callable

from pyomo.environ import ConcreteModel

import bmtd


def run(build: Callable[[bmtd.Problem], ConcreteModel]) -> int:
    """Build the model for the instance named on the command line, solve it exactly and print the result."""
    parser = argparse.ArgumentParser(description=build.__doc__)
    parser.add_argument("instance", help="a TOML file or a built-in name")
    parser.add_argument("--scenarios", type=int, help="how many to draw; the whole model suits only a few")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--solver", default="highs")
    parser.add_argument("--time-limit", type=float, help="seconds")
    given = parser.parse_args()
    try:
        model = build(bmtd.load(given.instance, scenarios=given.scenarios, seed=given.seed))
        outcome = bmtd.solve_model(model, solver=given.solver, time_limit=given.time_limit)
    except bmtd.InputError as error:
        parser.exit(2, f"{error}\n")
    print(f"{outcome.topology}: {outcome.status}")
    if outcome.design is None:
        return 1
    print(f"score {outcome.score:.6f}, bound {outcome.bound:.6f}")
    for hub, capacity in outcome.design.hubs.items():
        print(f"hub {hub}" + (f", capacity {capacity:g}" if capacity else ""))
    return 0
