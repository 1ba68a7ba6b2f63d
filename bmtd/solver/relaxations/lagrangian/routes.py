"""The pairs' side of the relaxed problem: what each route is charged, and how likely it is taken.

The bound counts each pair's cheapest route. The multipliers follow fractional values, which move towards the
cheap routes a step at a time. So the method is a primal-dual one (Chambolle and Pock) with multiplicative
steps, and no bound rests on the fractions.
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.hub_set import HubSet
from bmtd.solver.jit import inner, record, vectorised

BARRED = 1e200  # the price of a route that the node does not allow
LEAST_LOGIT = -5.0  # the logit at which a fraction is 0
DECAY = 0.93  # of the logit in a step
AHEAD = 0.7  # of a price's latest change is expected to come again
HEAT = 0.7  # a price difference of this share of a pair's stake moves the logit by 1


@record
class Routes(NamedTuple):
    """Pairs are the last axis, so that each loop over them is vectorised."""

    value: Floats  # (route, pair): the linear part of the score, or BARRED
    price: Floats  # (route, pair): with all charges
    slowness: Floats  # (route, pair): the radii's part of them
    least: Floats  # (pair,): the lowest price
    stake: Floats  # (pair,): the size of its charges
    regret: Floats  # (route, pair): the price less the lowest, a step ago
    logit: Floats  # (route, pair): about the logarithm of the fraction, and 0 at most
    fraction: Floats  # (route, pair)
    through: Floats  # (hub + 1, pair): the fraction of passing the hub
    work: Floats  # (pair,)

    @classmethod
    def of(cls, hub_set: HubSet, allowed: Floats) -> "Routes":
        value, price, slowness, regret, logit, fraction = np.zeros((6, *allowed.T.shape))
        fraction[:] = allowed.T / np.maximum(allowed.sum(axis=1), 1)
        least, stake, work = np.zeros((3, len(allowed)))
        through = np.zeros((len(hub_set.hubs) + 1, len(allowed)))
        return cls(value, price, slowness, least, stake, regret, logit, fraction, through, work)


@inner
def fraction_of(logit: float) -> float:
    """Return about exp(logit), and 0 at the least logit."""
    square = (1 - logit / LEAST_LOGIT) * (1 - logit / LEAST_LOGIT)
    return square * square


@vectorised
def fill(values: Floats, value: float) -> None:
    for i in range(len(values)):
        values[i] = value


@vectorised
def step_routes(routes: Routes) -> None:
    """Move the fractions towards the cheap routes. One at the least logit comes back only as the cheapest."""
    least, stake, work = routes.least, routes.stake, routes.work
    for p in range(len(least)):
        stake[p], work[p] = 1 / (HEAT * stake[p] + 1e-100), -BARRED
    for r in range(len(routes.price)):
        price, regret, logit = routes.price[r], routes.regret[r], routes.logit[r]
        for p in range(len(least)):
            now = price[p] - least[p]
            change = min(max(now - regret[p], -now), now)
            moved = DECAY * logit[p] - (now + AHEAD * change) * stake[p]
            logit[p] = -BARRED if (now > 0) & (logit[p] <= LEAST_LOGIT) else moved
            regret[p], work[p] = now, max(work[p], logit[p])
    fill(stake, 0.0)
    for r in range(len(routes.price)):
        logit, fraction = routes.logit[r], routes.fraction[r]
        for p in range(len(least)):
            logit[p] = max(logit[p] - work[p], LEAST_LOGIT)
            fraction[p] = fraction_of(logit[p])
            stake[p] += fraction[p]
    for r in range(len(routes.price)):
        fraction = routes.fraction[r]
        for p in range(len(least)):
            fraction[p] /= stake[p]
