"""A bound on the score's linear part under single allocation, while some hubs are undecided.

Messages move the terms of the pairs onto the nodes, which leaves a p-median problem. Its prices, and what
each hub is short of opening or closing, tell the next messages which allocations matter. Both steps keep
the bound valid, so this is block coordinate ascent on the dual of the path formulation. Allocations whose
reduced cost reaches the cutoff are dropped, after which a round takes almost no time.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints, Singles
from bmtd.solver.hub_set import Pairs
from bmtd.solver.relaxations.allocation.costs import Costs, pass_messages
from bmtd.solver.relaxations.hub_location.ancestors import Ancestors
from bmtd.solver.relaxations.hub_location.legs import Legs
from bmtd.solver.relaxations.hub_location.median import Median, raise_prices
from bmtd.solver.relaxations.hub_location.node_terms import NodeTerms
from bmtd.solver.relaxations.hub_location.opening import Opening

WINDOW = 4  # the rounds stop when each of the last so many
HOPELESS = 0.01  # closes less than this share of the gap


class Allocated(NamedTuple):
    opening: Opening
    often: Floats  # (hub,): how often it has opened of late
    reduced: Floats  # (node, hub): what the allocation adds to the bound; inf where it is dropped


class _State(NamedTuple):
    message: Singles
    multiplier: Floats  # (node, hub): the multiplier of the row that allocates only to open hubs
    allowed: Bools  # (node, hub), among the designs below
    cutoff: float


class SingleAllocation:
    def __init__(self, pairs: Pairs, legs: Legs) -> None:
        self.terms, self.constant, self.ends = NodeTerms.of(pairs, legs), legs.constant, pairs.edges[0]
        i, j = self.ends.T
        self.weight = np.column_stack([self.terms.weight[i, j], self.terms.weight[j, i]])
        self._ancestors = Ancestors[_State]()

    def bound(
        self,
        positions: Ints,
        is_open: Bools,
        by_count: Floats,
        cutoff: Callable[[], float],
        suggest: Callable[[Ints], None],
        deadline: float,
    ) -> Allocated | None:
        """Return the best bound of the rounds; None if no design is below the cutoff."""
        terms = self.terms.among(positions)
        costs = Costs.over(terms.own.copy(), self.ends, self.weight, terms.between[None])
        (nodes, hubs), sites = terms.own.shape, (terms.hubs, np.arange(len(positions)))
        multiplier, allowed = np.zeros((nodes, hubs)), np.ones((nodes, hubs), dtype=bool)
        median = Median(
            *(np.zeros((nodes, hubs)), costs.choices, terms.hubs, terms.opening.copy(), is_open.copy()),
            *(by_count, np.zeros(nodes), np.zeros(hubs), np.zeros(hubs)),
            *(np.arange(hubs), np.zeros((2, nodes)), np.zeros((2, hubs))),
        )
        if (found := self._ancestors.nearest(positions, is_open)) is not None:
            state, places = found
            costs.message[:], multiplier = state.message[..., places], state.multiplier[:, places]
            allowed &= state.allowed[:, places] | (cutoff() > state.cutoff)
        bounds, best = [-np.inf], None
        while True:
            allowed[terms.hubs[median.is_open]] &= np.eye(hubs, dtype=bool)[median.is_open]
            allowed &= allowed[sites]
            median.opening[~allowed[sites]] = np.inf
            costs.own[:] = terms.own + multiplier
            if pass_messages(costs, allowed, np.inf, 1) == np.inf:
                return None
            median.cost[:] = costs.belief - multiplier
            opening = self._priced(median, np.where(allowed, costs.belief, np.inf).min(axis=1), cutoff())
            bound, opened = opening.best()
            if bound < cutoff():
                suggest(terms.hubs[opened])
            if bound >= cutoff():
                return None
            excess = median.cost - median.price[:, None]
            reduced, (if_closed, if_open) = np.maximum(excess, 0.0), opening.forced()
            reduced[sites] = 0.0
            allowed &= reduced + if_open < cutoff()
            median.is_open[:] |= if_closed >= cutoff()
            flip = np.where(opened, if_closed, if_open) - bound
            multiplier = _multipliers(np.where(allowed, -excess, 0.0), sites, flip, opened)
            if best is None or bound > bounds[-1]:
                best = opening, median.often.copy(), reduced, np.maximum(-excess, 0.0) * allowed
            bounds.append(max(bound, bounds[-1]))
            window = min(WINDOW, len(bounds) - 2) or 1
            gap = cutoff() - bound if cutoff() < np.inf else 0.2 * abs(bound - self.constant)
            if bounds[-1] - bounds[-1 - window] <= HOPELESS * window * gap or time.monotonic() > deadline:
                break
        message = costs.message.clip(-1e30, 1e30).astype(np.float32)
        state = _State(message, multiplier, allowed, cutoff())
        self._ancestors.put(positions, is_open, state, message.nbytes + 2 * multiplier.nbytes)
        # A node also forgoes what the other hubs that must open were credited for it.
        opening, often, reduced, credit = best
        credit = credit * median.is_open
        reduced = np.where(allowed, reduced + (credit.sum(axis=1, keepdims=True) - credit), np.inf)
        value = np.where(allowed[sites], opening.value, np.inf)
        return Allocated(opening._replace(value=value, is_open=median.is_open), often, reduced)

    def _priced(self, median: Median, least: Floats, cutoff: float) -> Opening:
        """Start from each node's least belief, which keeps the bound that the messages have reached."""
        median.price[:] = least
        rough = 1.2 * abs(least.sum()) + np.abs(self.terms.opening).sum() + median.by_count.min()
        raise_prices(median, rough if cutoff == np.inf else cutoff - self.constant)
        base = self.constant + median.price.sum() - 1e-14 * np.abs(median.price).sum()
        return Opening(float(base), median.value.copy(), median.is_open.copy(), median.by_count)


def _multipliers(saving: Floats, sites: tuple[Ints, Ints], flip: Floats, opened: Bools) -> Floats:
    """Return the nodes' savings, scaled so that each hub is just about to flip.

    That leaves the bound as it is, and shows the nodes how firmly each hub is open or closed.
    """
    multiplier, slack = np.maximum(saving, 0.0), flip - min(flip.min(), 1e300) / 2
    total = multiplier.sum(axis=0)
    change = np.where(opened, -np.minimum(slack, total), np.where(slack < 1e300, slack, 0.0))
    multiplier += multiplier / np.where(total > 0, total, 1.0) * change
    multiplier[sites] += np.minimum(saving[sites], 0.0)
    return multiplier
