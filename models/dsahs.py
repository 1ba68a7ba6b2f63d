"""Single-allocation hub-and-spoke with direct links. README.md has the maths and the command."""

from command_line import run
from pyomo.environ import ConcreteModel

from bmtd import Problem
from bmtd.formulation import design
from bmtd.formulation.model import add_score, empty_model


def build(problem: Problem) -> ConcreteModel:
    """Any pair may go direct; for the rest, each node uses one hub."""
    model = empty_model(problem, "DSAHS")
    design.add_routes(model)  # direct, or over one or two hubs
    design.add_hub_network(model, allocations=1)
    add_score(model)
    return model


if __name__ == "__main__":
    raise SystemExit(run(build))
