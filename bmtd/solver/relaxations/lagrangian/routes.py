"""The pairs' side of the relaxed problem: what each route is charged, and how likely it is taken.

The bound counts each pair's cheapest route. The multipliers follow *chances* instead, which move towards the
cheap routes a step at a time. So the method is a primal-dual one (Chambolle and Pock) with multiplicative
steps, and no bound rests on the chances.
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.hub_set import HubSet
from bmtd.solver.jit import inner, record, vectorised

BARRED = 1e200  # the price of a route that the node does not allow
FLOOR = -5.0  # the odds at which a chance is 0
DECAY = 0.93  # of the odds in a step
AHEAD = 0.7  # of a price's latest change is expected to come again
HEAT = 0.7  # a price difference of this share of a pair's stake moves the odds by 1


@record
class Routes(NamedTuple):
    """Pairs are the last axis, so that each loop over them is vectorised."""

    value: Floats  # (route, pair): the linear part of the score, or BARRED
    price: Floats  # (route, pair): with all charges
    slowness: Floats  # (route, pair): the bands' part of them
    least: Floats  # (pair,): the lowest price
    stake: Floats  # (pair,): the size of its charges
    regret: Floats  # (route, pair): the price less the lowest, a step ago
    odds: Floats  # (route, pair): about the logarithm of the chance, and 0 at most
    chance: Floats  # (route, pair)
    through: Floats  # (hub + 1, pair): the chance of passing the hub
    work: Floats  # (pair,)

    @classmethod
    def of(cls, hub_set: HubSet, allowed: Floats) -> "Routes":
        value, price, slowness, regret, odds, chance = np.zeros((6, *allowed.T.shape))
        chance[:] = allowed.T / np.maximum(allowed.sum(axis=1), 1)
        least, stake, work = np.zeros((3, len(allowed)))
        through = np.zeros((len(hub_set.hubs) + 1, len(allowed)))
        return cls(value, price, slowness, least, stake, regret, odds, chance, through, work)


@inner
def chance_of(odds: float) -> float:
    """Return about exp(odds), and 0 at the floor."""
    square = (1 - odds / FLOOR) * (1 - odds / FLOOR)
    return square * square


@vectorised
def fill(values: Floats, value: float) -> None:
    for i in range(len(values)):
        values[i] = value


@vectorised
def step_routes(routes: Routes) -> None:
    """Move the chances towards the cheap routes. One at the floor comes back only as the cheapest."""
    least, stake, work = routes.least, routes.stake, routes.work
    for p in range(len(least)):
        stake[p], work[p] = 1 / (HEAT * stake[p] + 1e-100), -BARRED
    for r in range(len(routes.price)):
        price, regret, odds = routes.price[r], routes.regret[r], routes.odds[r]
        for p in range(len(least)):
            now = price[p] - least[p]
            change = min(max(now - regret[p], -now), now)
            moved = DECAY * odds[p] - (now + AHEAD * change) * stake[p]
            odds[p] = -BARRED if (now > 0) & (odds[p] <= FLOOR) else moved
            regret[p], work[p] = now, max(work[p], odds[p])
    fill(stake, 0.0)
    for r in range(len(routes.price)):
        odds, chance = routes.odds[r], routes.chance[r]
        for p in range(len(least)):
            odds[p] = max(odds[p] - work[p], FLOOR)
            chance[p] = chance_of(odds[p])
            stake[p] += chance[p]
    for r in range(len(routes.price)):
        chance = routes.chance[r]
        for p in range(len(least)):
            chance[p] /= stake[p]
