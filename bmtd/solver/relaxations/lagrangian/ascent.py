"""The Lagrangian bound of a node, and the steps that raise it. Any multipliers give a valid one."""

from typing import NamedTuple

from bmtd.solver.hub_set import Risk, Traffic
from bmtd.solver.jit import inner, kernel, record
from bmtd.solver.relaxations.lagrangian.layout import lay_radii
from bmtd.solver.relaxations.lagrangian.links import Links, charge_links, rescale_links, step_links
from bmtd.solver.relaxations.lagrangian.loads import (
    LoadMultipliers,
    charge_loads,
    narrow_hubs,
    price_hubs,
    step_loads,
)
from bmtd.solver.relaxations.lagrangian.radii import (
    CLEAR,
    Radii,
    charge_radii,
    legs_of,
    price_radii,
    step_radii,
    unshared,
)
from bmtd.solver.relaxations.lagrangian.routes import BARRED, LEAST_LOGIT, Routes, step_routes
from bmtd.solver.relaxations.lagrangian.tail import Tail, choose_terms, step_terms, weigh_terms
from bmtd.solver.relaxations.propagation.box import Box, route_column
from bmtd.solver.relaxations.propagation.columns import LATE, Columns
from bmtd.solver.relaxations.propagation.domain import YES, Domain


@record
class Multipliers(NamedTuple):
    constant: float  # of the score, with the lowest levels
    routes: Routes
    tail: Tail
    radii: Radii
    links: Links
    loads: LoadMultipliers


@inner
def _least_var(risk: Risk, columns: Columns, box: Box) -> float:
    return float(box.lower[columns.value_at_risk]) if risk.has_cvar else 0.0


@kernel
def prepare(
    traffic: Traffic, risk: Risk, columns: Columns, domain: Domain, box: Box, multipliers: Multipliers
) -> None:
    """Fit the multipliers to the node, after its propagation."""
    routes = multipliers.routes
    for p in range(len(routes.least)):
        for r in range(len(box.ends)):
            j = route_column(box, p, r)
            routes.value[r, p] = box.cost[j] if box.upper[j] > 0 else BARRED
            routes.slowness[r, p] = 0.0
            routes.logit[r, p] = routes.logit[r, p] if box.upper[j] > 0 else LEAST_LOGIT
    if risk.has_cvar:
        choose_terms(traffic, domain, box, routes, multipliers.tail, multipliers.loads.utilisation)
    lay_radii(
        traffic,
        risk,
        domain,
        box,
        routes,
        multipliers.tail,
        multipliers.radii,
        _least_var(risk, columns, box),
    )
    rescale_links(multipliers.links)


@kernel
def evaluate(
    traffic: Traffic,
    risk: Risk,
    columns: Columns,
    domain: Domain,
    box: Box,
    multipliers: Multipliers,
    scale: float,
    every: bool,
) -> float:
    """Return the multipliers' bound. `scale` is about the gap, and `charge_bands` explains `every`."""
    routes, tail, bound = multipliers.routes, multipliers.tail, multipliers.constant
    for b in range(len(domain.soonest)):
        bound += risk.per_late * (domain.flag[LATE, b] == YES)
    if risk.has_cvar:
        bound += risk.per_hour * weigh_terms(risk, tail, _least_var(risk, columns, box))
    price_radii(risk, tail, multipliers.radii)
    bound += price_hubs(traffic, risk, columns, domain, box, tail, multipliers.loads)
    size = charge_loads(traffic, box, routes, multipliers.loads, scale)
    bound += charge_links(traffic, columns, box, routes, multipliers.links)
    bound += charge_radii(traffic, routes, multipliers.radii, every)
    return bound - 1e-11 * size - 1e-13 * abs(bound)  # for rounding


@kernel
def step(
    traffic: Traffic,
    risk: Risk,
    columns: Columns,
    domain: Domain,
    box: Box,
    multipliers: Multipliers,
    scale: float,
) -> None:
    """Move the fractions and then the multipliers, after `evaluate`."""
    step_routes(multipliers.routes)
    step_radii(traffic, multipliers.routes, multipliers.tail, multipliers.radii)
    step_links(traffic, columns, box, multipliers.routes, multipliers.links, scale)
    step_loads(traffic, risk, domain, box, multipliers.routes, multipliers.loads, scale)
    step_terms(box, multipliers.tail, multipliers.loads.utilisation)


@kernel
def narrow(
    traffic: Traffic, columns: Columns, domain: Domain, box: Box, multipliers: Multipliers, gap: float
) -> None:
    """After `evaluate`, write the reduced costs, and drop what would alone add more than the gap."""
    routes, radii, links = multipliers.routes, multipliers.radii, multipliers.links
    for j in range(box.scalars):
        box.reduced[j] = links.rate[j] * links.spare[j]
    for p in range(len(routes.least)):
        for r in range(len(box.ends)):
            j = route_column(box, p, r)
            if box.upper[j] > 0:
                added = box.reduced[j] = routes.price[r, p] - routes.least[p]
                if added <= gap and radii.known[p, r] != CLEAR:
                    a, b = legs_of(traffic, radii, p, r)
                    added += unshared(a, b, radii.offset[r], radii.share[p], radii)
                box.upper[j] = added <= gap
    narrow_hubs(traffic, columns, domain, box, multipliers.loads, gap)
