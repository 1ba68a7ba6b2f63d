"""Multiple-allocation hub-and-spoke. README.md has the maths and the command."""

from command_line import run
from pyomo.environ import ConcreteModel

from bmtd import Problem
from bmtd.formulation import design
from bmtd.formulation.model import add_score, empty_model


def build(problem: Problem) -> ConcreteModel:
    """Every parcel passes a hub, and a node may use any number of hubs."""
    model = empty_model(problem, "MAHS")
    design.add_routes(model)  # over one or two hubs
    design.add_hub_network(model, allocations=None)
    add_score(model)
    return model


if __name__ == "__main__":
    raise SystemExit(run(build))
