"""The blocks of the design, which is chosen before the scenario is known. Programs import them from here."""

from bmtd.formulation.algebra import Model
from bmtd.formulation.terms.hubs import add_capacity, add_hubs
from bmtd.formulation.terms.links import add_hub_links, add_link_use, add_spokes
from bmtd.formulation.terms.transport import add_routes

__all__ = ["add_capacity", "add_hub_links", "add_hub_network", "add_hubs", "add_routes", "add_spokes"]


def add_hub_network(model: Model, allocations: int | None) -> None:
    """Add what routes over hubs need: hubs, capacities, at most `allocations` spokes a node, hub links."""
    add_hubs(model)
    add_capacity(model)
    add_spokes(model, allocations)
    add_hub_links(model)
    if model.frame.every_link:
        add_link_use(model)
