"""Late parcels. Those that are late at the node's lowest hold times are late in each of its designs."""

from bmtd.solver.hub_set import Traffic, late_parcels
from bmtd.solver.jit import inner, kernel
from bmtd.solver.relaxations.propagation.box import PAIRS, route_column
from bmtd.solver.relaxations.propagation.columns import Columns
from bmtd.solver.relaxations.propagation.domain import LOW, Domain
from bmtd.solver.relaxations.simplex.lp import Lp, add_entry, end_row, has_room
from bmtd.solver.relaxations.simplex.point import USED, VIOLATED


@inner
def _percent(traffic: Traffic, domain: Domain, p: int, r: int) -> float:
    parcels = traffic.total[-1] * len(domain.soonest)
    return float(100 * late_parcels(traffic, p, r, domain.hold[LOW], domain.work[0]) / (parcels + 1e-300))


@kernel
def late_percent(traffic: Traffic, domain: Domain, lp: Lp) -> float:
    """Return the percentage of parcels that are surely late at the program's solution."""
    total = 0.0
    for p in range(len(lp.place)):
        f = lp.place[p]
        if f < 0:
            total += _percent(traffic, domain, p, lp.key[p])
            continue
        for c in range(lp.start[f], lp.start[f + 1]):
            share = lp.x[route_column(lp, p, lp.live[c])]
            if share > USED:
                total += share * _percent(traffic, domain, p, lp.live[c])
    return total


@kernel
def cut_late_parcels(traffic: Traffic, columns: Columns, domain: Domain, lp: Lp, now: float) -> None:
    """Add the row that counts them, if the solution admits fewer than `now`."""
    if now < lp.x[columns.late_parcels] + VIOLATED or not has_room(lp, lp.start[lp.size[PAIRS]] + 1):
        return
    sure = 0.0
    add_entry(lp, columns.late_parcels, 1.0)
    for p in range(len(lp.place)):
        f = lp.place[p]
        if f < 0:
            sure += _percent(traffic, domain, p, lp.key[p])
            continue
        for c in range(lp.start[f], lp.start[f + 1]):
            j = route_column(lp, p, lp.live[c])
            late = _percent(traffic, domain, p, lp.live[c]) if lp.upper[j] > 0 else 0.0
            if late > 0:
                add_entry(lp, j, -late)
    end_row(lp, sure - 1e-10)
