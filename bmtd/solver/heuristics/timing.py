"""The time terms of a design, kept up to date move by move. They are estimates, in single precision.

Every loop over the scenarios is plain arithmetic, so that the processor does many scenarios at once.
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints, Singles
from bmtd.core.settings import threshold
from bmtd.formulation import terms
from bmtd.solver.hub_set import HubSet, ranked
from bmtd.solver.jit import record, vectorised

DEGREE = 8  # of the polynomial in √utilisation that stands for hold time; exact for the powers 1, 1.5, … 4
_ZERO, _ONE, _NEVER = np.float32(0), np.float32(1), np.float32(-np.inf)


@record
class Timing(NamedTuple):
    """A hub set's scenarios, padded with empty ones. There are none where time does not matter."""

    demand: Singles  # (pair, scenario)
    direct: Singles  # hours, as in `terms.leg_hours`
    collection: Singles
    hub_link: Singles
    distribution: Singles
    hours: Singles  # (scenario,), to work in
    origin: Ints  # (pair,)
    destination: Ints
    rate: Singles  # (hub, level, scenario): utilisation per parcel, as a share of the highest
    curve: Singles  # (hub, DEGREE + 1): hold time's polynomial, highest power first
    ends: Ints  # (route, 3): first hub, last hub, and a kind that routes over the same hubs share
    target: np.float32
    hold_limit: np.float32
    per_hour: float
    per_late: float
    per_any_over: float
    per_over: float
    tail: float
    may_be_late: float
    may_be_over: float
    max_cvar: float
    blur: float = 0.0  # the penalties rise along a ramp of this width, as a share of their limit

    def sampled(self, scenarios: Ints, among: int) -> "Timing":
        share = len(scenarios) / among
        return self._replace(
            **{name: getattr(self, name).take(scenarios, axis=-1) for name in ("rate", *self._fields[:6])},
            **{name: getattr(self, name) / share for name in ("per_late", "per_any_over", "per_over")},
            **{name: getattr(self, name) * share for name in ("tail", "may_be_late", "may_be_over")},
        )

    def empty_state(self) -> Singles:
        """Return rows for each hub's load, then for each kind its slowest and second slowest route."""
        hubs, count = len(self.rate), self.demand.shape[1]
        state = np.full((hubs + 2 * (self.ends[:, 2].max() + 1), count), _NEVER)
        state[:hubs] = 0.0
        return state


def timing_of(hub_set: HubSet) -> Timing:
    traffic, risk, table = hub_set.traffic, hub_set.risk, hub_set.table
    demand, direct = hub_set.pairs.in_singles
    count = traffic.rate.shape[1] if demand.size else 0

    def padded(values: Floats) -> Singles:
        wide = np.zeros((*values.shape[:-1], demand.shape[1]), dtype=np.float32)
        wide[..., :count] = values[..., :count]
        return wide

    rate = traffic.rate[:, None] / traffic.capacity[:, :, None]
    busiest = float((rate * traffic.total[:-1]).max()) or 1.0
    roots = np.sin(np.linspace(0, np.pi / 2, 100)) ** 2
    holds = terms.hold_time(busiest * roots[:, None] ** 2, traffic.congestion, traffic.power).clip(max=1e25)
    high, low = np.maximum(table.first, table.last), np.minimum(table.first, table.last)
    return Timing(
        *(demand, direct, padded(traffic.collection), padded(traffic.hub_link), padded(traffic.distribution)),
        *(np.zeros(demand.shape[1], np.float32), traffic.origin, traffic.destination),
        rate=padded(rate / busiest),
        curve=np.ascontiguousarray(np.polyfit(roots, holds, DEGREE).T, dtype=np.float32),
        ends=np.column_stack(
            [table.first, table.last, np.where(low < 0, 0, 1 + high * (high + 1) // 2 + low)]
        ),
        target=_limit(risk.target),
        hold_limit=_limit(threshold(max(hub_set.problem.hold_limit.values()))),
        per_hour=risk.per_hour,
        per_late=risk.per_late,
        per_any_over=risk.per_any_over,
        per_over=risk.per_over,
        tail=risk.tail,
        may_be_late=float(risk.may_be_late),
        may_be_over=float(risk.may_be_over),
        max_cvar=risk.max_cvar * (1 + 1e-6),  # a design right at the limit must not seem past it
    )


def _limit(hours: float) -> np.float32:
    return np.float32(hours if hours < 1e30 else np.inf)


@vectorised
def _find_hours(timing: Timing, p: int, r: int) -> None:
    k, m, demand, hours = timing.ends[r, 0], timing.ends[r, 1], timing.demand[p], timing.hours
    if k < 0:
        direct = timing.direct[p]
        for b in range(len(hours)):
            hours[b] = direct[b] if demand[b] > _ZERO else _NEVER
    else:
        inward, between = timing.collection[timing.origin[p], k], timing.hub_link[k, m]
        outward = timing.distribution[timing.destination[p], m]
        for b in range(len(hours)):
            total = inward[b] + between[b] + outward[b]
            hours[b] = total if demand[b] > _ZERO else _NEVER


@vectorised
def _larger(a: np.float32, b: np.float32) -> np.float32:
    return a if a > b else b


@vectorised
def _enter(hours: Singles, slowest: Singles, second: Singles) -> None:
    for b in range(len(hours)):
        second[b] = _larger(second[b], hours[b] if hours[b] < slowest[b] else slowest[b])
        slowest[b] = _larger(slowest[b], hours[b])


@vectorised
def _leave(hours: Singles, slowest: Singles, second: Singles) -> bool:
    """Tell whether the route was one of the two slowest anywhere, which leaves `second` unknown."""
    among = np.int32(0)
    for b in range(len(hours)):
        among = np.int32(among + ((hours[b] >= second[b]) & (hours[b] > _NEVER)))
        slowest[b] = second[b] if hours[b] >= slowest[b] else slowest[b]
    return bool(among > 0)


@vectorised
def reroute(timing: Timing, moves: Ints, moved: int, state: Singles, stale: Ints) -> None:
    """Apply the moves (pair, new route, old route or −1).

    `stale` gets, for each kind, how many of its two slowest have left. With one, its slowest is still right.
    """
    hubs = len(timing.rate)
    for kind in range(len(stale)):
        stale[kind] = 0
    for column in (2, 1):
        sign = _ONE if column == 1 else -_ONE
        for j in range(moved):
            p, r = moves[j, 0], moves[j, column]
            if r < 0:
                continue
            first, last, kind = timing.ends[r, 0], timing.ends[r, 1], timing.ends[r, 2]
            demand, slowest, second = timing.demand[p], state[hubs + 2 * kind], state[hubs + 2 * kind + 1]
            for end in range(0 if first < 0 else 1 if first == last else 2):
                load = state[timing.ends[r, end]]
                for b in range(len(demand)):
                    load[b] += sign * demand[b]
            _find_hours(timing, p, r)
            if column == 1:
                _enter(timing.hours, slowest, second)
            elif stale[kind] or _leave(timing.hours, slowest, second):
                stale[kind] += 1


@vectorised
def refresh(timing: Timing, choice: Ints, state: Singles, stale: Ints, least: int) -> None:
    """Find the two slowest routes anew for each kind that is at least so stale."""
    hubs = len(timing.rate)
    for kind in range(len(stale)):
        if stale[kind] >= least:
            stale[kind] = 0
            slowest, second = state[hubs + 2 * kind], state[hubs + 2 * kind + 1]
            for b in range(len(slowest)):
                slowest[b] = second[b] = _NEVER
            for p in range(len(choice)):
                if timing.ends[choice[p], 2] == kind:
                    _find_hours(timing, p, choice[p])
                    _enter(timing.hours, slowest, second)


@vectorised
def _beyond(values: Singles, limit: np.float32) -> tuple[float, float]:
    """Return how many values are above the limit, and by how much in all."""
    count = excess = _ZERO
    for b in range(len(values)):
        count += _ONE if values[b] > limit else _ZERO
        excess += _larger(values[b] - limit, _ZERO)
    return float(count), float(excess)


@vectorised
def _blurred(values: Singles, limit: np.float32, blur: float) -> float:
    """Return how many values are above the limit, counting those on a ramp around it in part."""
    start, slope, count = np.float32(limit * (1 - 0.35 * blur)), np.float32(1 / (limit * blur + 1e-20)), _ZERO
    for b in range(len(values) if limit < np.inf else 0):
        part = _larger(values[b] - start, _ZERO) * slope
        count += part if part < _ONE else _ONE
    return float(count)


@vectorised
def _weigh_tail(values: Singles, tail: float, weights: Singles) -> float:
    """Return the mean of the largest `tail` values, and write each value's weight in it."""
    rank, ties = min(int(tail) + 1, len(values)), _ZERO
    edge = np.float32(ranked(values, rank, weights))
    above, excess = _beyond(values, edge)
    for b in range(len(values)):
        ties += _ONE if values[b] == edge else _ZERO
    full, part = np.float32(1 / tail), np.float32((1 - above / tail) / ties)
    for b in range(len(values)):
        weights[b] = full if values[b] > edge else part if values[b] == edge else _ZERO
    return float(edge + excess / tail)


@vectorised
def risk(
    timing: Timing, level: Ints, state: Singles, work: Singles, per_miss: float, bar: float
) -> tuple[float, float]:
    """Return the time terms, and by how many scenarios or percent the limits are missed.

    Where terms + per_miss · miss is above `bar`, both may be too low. `work` has three rows more than there
    are hubs. It starts as zeros, and its last row keeps the weights of the latest tail.
    """
    hubs, count = len(timing.rate), state.shape[1]
    if count == 0:
        return 0.0, 0.0
    arrival, worst, weights, total, missed = work[hubs], work[hubs + 1], work[hubs + 2], 0.0, 0.0
    slowest = state[hubs]
    for b in range(count):
        arrival[b], worst[b] = _larger(slowest[b], _ZERO), _ZERO
    for k in range(hubs):
        load, rate, hold, c = state[k], timing.rate[k, level[k]], work[k], timing.curve[k]
        c0, c1, c2, c3, c4, c5, c6, c7, c8 = c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8]
        for b in range(count):
            s = np.sqrt(_larger(load[b] * rate[b], _ZERO))
            hold[b] = (((((((c0 * s + c1) * s + c2) * s + c3) * s + c4) * s + c5) * s + c6) * s + c7) * s + c8
            worst[b] = _larger(worst[b], hold[b])
        if timing.per_over > 0 or timing.may_be_over < count:
            over, excess = _beyond(hold, timing.hold_limit)
            total += timing.per_over * _blurred(hold, timing.hold_limit, timing.blur)
            if over > timing.may_be_over:
                missed += over - timing.may_be_over + excess / (float(timing.hold_limit) + 1e-9)
        for m in range(k + 1):
            slowest, other = state[hubs + 2 * timing.ends[1 + k * hubs + m, 2]], work[m]
            twice = _ONE if m < k else _ZERO
            for b in range(count):
                arrival[b] = _larger(arrival[b], slowest[b] + hold[b] + twice * other[b])
    late, excess = _beyond(arrival, timing.target)
    if late > timing.may_be_late:
        missed += late - timing.may_be_late + excess / (float(timing.target) + 1e-9)
    total += timing.per_late * _blurred(arrival, timing.target, timing.blur)
    total += timing.per_any_over * _blurred(worst, timing.hold_limit, timing.blur)
    at_least = _ZERO  # the mean over any tail is no more than the CVaR
    for b in range(count):
        at_least += weights[b] * arrival[b]
    cvar, beyond = float(at_least), 0.0
    for exact in (False, True):
        cvar = _weigh_tail(arrival, timing.tail, weights) if exact else cvar
        beyond = 0.3 + 100 * (1 - timing.max_cvar / cvar) if cvar > timing.max_cvar else 0.0
        if total + timing.per_hour * cvar + per_miss * (missed + beyond) > bar:
            break
    return total + timing.per_hour * cvar, missed + beyond
