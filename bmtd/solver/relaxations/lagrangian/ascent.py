"""The Lagrangian bound of a node, and the steps that raise it. Any multipliers give a valid one."""

from typing import NamedTuple

from bmtd.solver.hub_set import Risk, Traffic
from bmtd.solver.jit import inner, kernel, record
from bmtd.solver.relaxations.lagrangian.bands import (
    CLEAR,
    Bands,
    charge_bands,
    legs_of,
    price_bands,
    step_bands,
    unshared,
)
from bmtd.solver.relaxations.lagrangian.layout import lay_bands
from bmtd.solver.relaxations.lagrangian.links import Links, charge_links, rescale_links, step_links
from bmtd.solver.relaxations.lagrangian.routes import BARRED, FLOOR, Routes, step_routes
from bmtd.solver.relaxations.lagrangian.tail import Tail, choose_terms, step_terms, weigh_terms
from bmtd.solver.relaxations.lagrangian.tolls import Tolls, charge_tolls, narrow_hubs, price_hubs, step_tolls
from bmtd.solver.relaxations.simplex.columns import LATE, Columns
from bmtd.solver.relaxations.simplex.domain import YES, Domain
from bmtd.solver.relaxations.simplex.lp import Lp, route_column


@record
class Sharing(NamedTuple):
    constant: float  # of the score, with the lowest levels
    routes: Routes
    tail: Tail
    bands: Bands
    links: Links
    tolls: Tolls


@inner
def _floor(risk: Risk, columns: Columns, lp: Lp) -> float:
    return float(lp.lower[columns.value_at_risk]) if risk.has_cvar else 0.0


@kernel
def prepare(traffic: Traffic, risk: Risk, columns: Columns, domain: Domain, lp: Lp, sharing: Sharing) -> None:
    """Fit the multipliers to the node, after its propagation."""
    routes = sharing.routes
    for p in range(len(routes.least)):
        for r in range(len(lp.ends)):
            j = route_column(lp, p, r)
            routes.value[r, p] = lp.cost[j] if lp.upper[j] > 0 else BARRED
            routes.slowness[r, p] = 0.0
            routes.odds[r, p] = routes.odds[r, p] if lp.upper[j] > 0 else FLOOR
    if risk.has_cvar:
        choose_terms(traffic, domain, lp, routes, sharing.tail, sharing.tolls.use)
    lay_bands(traffic, risk, domain, lp, routes, sharing.tail, sharing.bands, _floor(risk, columns, lp))
    rescale_links(sharing.links)


@kernel
def evaluate(
    traffic: Traffic,
    risk: Risk,
    columns: Columns,
    domain: Domain,
    lp: Lp,
    sharing: Sharing,
    scale: float,
    every: bool,
) -> float:
    """Return the multipliers' bound. `scale` is about the gap, and `charge_bands` explains `every`."""
    routes, tail, bound = sharing.routes, sharing.tail, sharing.constant
    for b in range(len(domain.soonest)):
        bound += risk.per_late * (domain.flag[LATE, b] == YES)
    if risk.has_cvar:
        bound += risk.per_hour * weigh_terms(risk, tail, _floor(risk, columns, lp))
    price_bands(risk, tail, sharing.bands)
    bound += price_hubs(traffic, risk, columns, domain, lp, tail, sharing.tolls)
    size = charge_tolls(traffic, lp, routes, sharing.tolls, scale)
    bound += charge_links(traffic, columns, lp, routes, sharing.links)
    bound += charge_bands(traffic, routes, sharing.bands, every)
    return bound - 1e-11 * size - 1e-13 * abs(bound)  # for rounding


@kernel
def step(
    traffic: Traffic, risk: Risk, columns: Columns, domain: Domain, lp: Lp, sharing: Sharing, scale: float
) -> None:
    """Move the chances and then the multipliers, after `evaluate`."""
    step_routes(sharing.routes)
    step_bands(traffic, sharing.routes, sharing.tail, sharing.bands)
    step_links(traffic, columns, lp, sharing.routes, sharing.links, scale)
    step_tolls(traffic, risk, domain, lp, sharing.routes, sharing.tolls, scale)
    step_terms(lp, sharing.tail, sharing.tolls.use)


@kernel
def narrow(traffic: Traffic, columns: Columns, domain: Domain, lp: Lp, sharing: Sharing, gap: float) -> None:
    """After `evaluate`, write the reduced costs, and drop what would alone add more than the gap."""
    routes, bands, links = sharing.routes, sharing.bands, sharing.links
    for j in range(lp.scalars):
        lp.reduced[j] = links.rate[j] * links.spare[j]
    for p in range(len(routes.least)):
        for r in range(len(lp.ends)):
            j = route_column(lp, p, r)
            if lp.upper[j] > 0:
                added = lp.reduced[j] = routes.price[r, p] - routes.least[p]
                if added <= gap and bands.known[p, r] != CLEAR:
                    a, b = legs_of(traffic, bands, p, r)
                    added += unshared(a, b, bands.offset[r], bands.share[p], bands)
                lp.upper[j] = added <= gap
    narrow_hubs(traffic, columns, domain, lp, sharing.tolls, gap)
