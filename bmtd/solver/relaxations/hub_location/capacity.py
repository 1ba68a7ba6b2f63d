"""What larger capacities and overruns add to the score of any design over some candidate hubs.

In a scenario without an overrun, the open hubs have room for all that must pass them. Moving that row into
the objective bounds what must be spent to avoid the overrun. A design that spends less has it.
Loads and rooms are shares of the scenario's demand, or under single allocation of its parcels' ends.
"""

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.formulation import terms
from bmtd.solver.hub_set import Pairs
from bmtd.solver.relaxations.allocation.shares import MARGIN, Shares

MULTIPLIERS = 12


class Capacity:
    def __init__(self, pairs: Pairs, hubs: Ints, shares: Shares | None) -> None:
        problem, risk, total = pairs.problem, pairs.risk, pairs.total[:-1]
        levels = [problem.levels[hub] or (np.inf,) for hub in hubs]
        most = max(map(len, levels))
        self.risk, self.penalty = risk, risk.per_any_over + risk.per_over
        self.room = np.empty((len(hubs), most, len(total)))  # (hub, level, scenario)
        self.extra = np.zeros((len(hubs), most))  # what the level adds to the cheapest
        for k, (hub, sizes) in enumerate(zip(hubs, levels, strict=True)):
            chosen = np.arange(most).clip(max=len(sizes) - 1)
            self.room[k] = np.inf
            if problem.levels[hub]:
                utilisation = pairs.most_utilisation[hub] * problem.scenarios.reliability[:, hub]
                cost = pairs.per_cost * terms.level_cost(problem, hub)[chosen]
                self.room[k], self.extra[k] = (
                    np.outer(np.array(sizes)[chosen], utilisation),
                    cost - cost.min(),
                )
        if shares is not None:
            self.room = shares.most_share(self.room)
        else:
            part = np.minimum(self.room, total) / np.where(total > 0, total, 1.0)
            self.room = np.where(total > 0, part, 1.0) + MARGIN
        gained = (self.room[:, -1] - self.room[:, 0]).mean(axis=1).sum()
        price, penalty = self.extra[:, -1].sum() / gained if gained > 1e-6 else 0.0, self.penalty * len(total)
        scales = [each for each in (price / 2, 8 * price, penalty / 16, 4 * penalty) if each > 0] or [1.0]
        self.multipliers = np.geomspace(min(scales), max(scales), MULTIPLIERS)
        # (hub, multiplier, scenario): what its room earns at the best level, and last, its largest room.
        earned = np.stack(
            [(multiplier * self.room - self.extra[..., None]).max(axis=1) for multiplier in self.multipliers],
            1,
        )
        self.earned = np.concatenate([earned, self.room[:, -1:]], axis=1)

    def supply(self, positions: Ints, is_open: Bools, most: int) -> tuple[Floats, Floats]:
        """Return two arrays (count − 1, multiplier + 1, scenario): the most that so many earn, and the least
        that one of those does."""
        earned = self.earned[positions]
        ranked = np.concatenate([earned[is_open], -np.sort(-earned[~is_open], axis=0)])[:most]
        return ranked.cumsum(axis=0), np.minimum.accumulate(ranked, axis=0)

    def lower_bounds(
        self, supply: Floats, least: Floats, paid: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return two arrays (count − 1,): the bounds at a `least` load, and the multipliers that set them.

        `paid` has, by (multiplier, scenario), the least sum of the routes' reduced costs and charges.
        """
        paid = self.multipliers[:, None] * least if paid is None else paid
        by_toll, counts = paid - supply[:, :-1], np.arange(len(supply))[:, None]
        spent = np.where(least > supply[:, -1], np.inf, by_toll.max(axis=1).clip(min=0))
        order, overs = np.argsort(-spent, axis=1), np.arange(len(least) + 1)
        spent, multipliers = (
            np.pad(each[counts, order], ((0, 0), (0, 1)))
            for each in (spent, np.where(spent > 0, self.multipliers[by_toll.argmax(axis=1)], 0.0))
        )
        total = np.where(overs <= self.risk.may_be_over * (counts + 1), spent + self.penalty * overs, np.inf)
        return total.min(axis=1), multipliers[counts[:, 0], total.argmin(axis=1)]
