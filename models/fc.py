"""Fully connected. README.md has the maths and the command."""

from command_line import run
from pyomo.environ import ConcreteModel

from bmtd import Problem
from bmtd.formulation import design
from bmtd.formulation.model import add_score, empty_model


def build(problem: Problem) -> ConcreteModel:
    """Every pair goes direct, and no hub opens."""
    model = empty_model(problem, "FC")
    design.add_routes(model)  # direct routes only
    design.add_hubs(model)
    add_score(model)
    return model


if __name__ == "__main__":
    raise SystemExit(run(build))
