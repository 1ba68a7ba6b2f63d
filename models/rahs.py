"""R-allocation hub-and-spoke. README.md has the maths and the command."""

from command_line import run
from pyomo.environ import ConcreteModel

from bmtd import Problem
from bmtd.formulation import design
from bmtd.formulation.model import add_score, empty_model


def build(problem: Problem) -> ConcreteModel:
    """Every parcel passes a hub, and each node uses at most max_allocations hubs."""
    model = empty_model(problem, "RAHS")
    design.add_routes(model)  # over one or two hubs
    design.add_hub_network(model, allocations=problem.settings.design.max_allocations)
    add_score(model)
    return model


if __name__ == "__main__":
    raise SystemExit(run(build))
