"""Splitting a node in two. Every split is a partition; only the choice among them is a heuristic."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.branch_and_cut.anchor import Anchor
from bmtd.solver.branch_and_cut.box import Box
from bmtd.solver.branch_and_cut.lp import Dual, NodeLp
from bmtd.solver.branch_and_cut.node import Decision, Node, Origin
from bmtd.solver.branch_and_cut.point import Point
from bmtd.solver.branch_and_cut.risk import Risks

ROUTE_BONUS = 1.5  # fixing a route also makes later nodes cheaper, which its gain does not show

Side = Decision | tuple[Ints, float]  # a decision, or binary columns and the value that they are fixed to


@dataclass(frozen=True)
class Split:
    key: tuple[Any, ...]  # its kind, then what it splits
    estimate: float  # of the weakness in the bound that it removes
    sides: Callable[[], tuple[Side, Side]]


class Experience:
    """What each side of past splits gained, relative to the estimate."""

    def __init__(self) -> None:
        self._sums: dict[tuple[Any, ...], list[float]] = defaultdict(lambda: [0.0] * 4)  # ratios, then counts

    def learn(self, origin: Origin, bound: float) -> None:
        if origin.estimate > 0 and np.isfinite(gain := bound - origin.bound):
            ratio = min(max(gain, 0.0) / origin.estimate, 20.0)
            for key, memory in ((origin.key[:1], 0.99), (origin.key, 0.9)):
                sums = self._sums[key]
                sums[origin.side] = memory * sums[origin.side] + ratio
                sums[2 + origin.side] = memory * sums[2 + origin.side] + 1

    def merit(self, split: Split) -> float:
        gains = []
        for side in (0, 1):
            ratio = 0.7
            for key in (split.key[:1], split.key):
                if sums := self._sums.get(key):
                    ratio = (ratio + sums[side]) / (1 + sums[2 + side])
            gains.append(ratio * split.estimate)
        return (0.8 * min(gains) + 0.2 * max(gains)) * (ROUTE_BONUS if split.key[0] == "route" else 1)


def children(
    node: Node, lp: NodeLp, dual: Dual | None, point: Point | None, experience: Experience
) -> list[Node]:
    """Split a node that has more than one design left."""
    box = lp.box
    splits = [] if dual is None or point is None else [*_splits(lp, dual, point)]
    splits = [split for split in splits if split.estimate > 1e-9 * box.relaxation.cost_unit]
    split = max(splits, key=experience.merit) if splits else _any_split(box, point)
    made = []
    for number, side in enumerate(split.sides()):
        fixed, decisions = box.fixed_bits(), node.decisions
        if isinstance(side, Decision):
            decisions += (side,)
        else:
            marked = np.zeros(box.relaxation.columns, dtype=bool)
            marked[side[0]] = True
            fixed[int(side[1])] |= np.packbits(marked)
        origin = Origin(split.key, number, split.estimate, node.bound)
        made.append(replace(node, fixed=fixed, decisions=decisions, origin=origin))
    return made


def _splits(lp: NodeLp, dual: Dual, point: Point) -> Iterator[Split]:
    box, relaxation = lp.box, lp.relaxation
    weakness = _Weakness(lp, dual, point)
    yield from _route_splits(lp, dual, point)
    yield from _link_splits(lp, dual, point)
    if undecided := [hub for hub in range(relaxation.hubs) if len(box.open_levels(hub)) > 1]:
        estimates = weakness.of_capacities()
        for hub in undecided:
            yield Split(("capacity", hub), estimates[hub], partial(_level_sides, box, hub))
    if relaxation.has_loads:
        yield from _load_splits(weakness)
    if weakness.risks:
        yield from _scenario_splits(weakness, weakness.risks)


class _Weakness:
    """Estimates of how much the relaxation at a point would rise if a bound were narrower."""

    def __init__(self, lp: NodeLp, dual: Dual, point: Point) -> None:
        self.box, self.point = lp.box, point
        relaxation, model = lp.relaxation, lp.relaxation.model
        self.anchor = Anchor.at(lp.box, point) if relaxation.has_risk else None
        self.risks = Risks(lp.box, point, self.anchor) if relaxation.has_risk else None
        # The limits put a price on the risk variables too, or forbid them where there is no design yet.
        multipliers = dual.multipliers[: len(relaxation.rows)]
        self.prices = model.objective - relaxation.rows.combined(multipliers, relaxation.columns)
        risk = relaxation.problem.settings.risk
        if self.risks:
            counts = ((model.late, risk.min_service_reliability), (model.over, risk.min_hold_reliability))
            for columns, limit in counts:
                if limit is not None:
                    self.prices[columns[columns >= 0]] += relaxation.cost_unit / relaxation.scenarios * 10
            if risk.max_cvar is not None:
                per_hour = relaxation.cost_unit / max(risk.max_cvar, 1e-9) * 10
                self.prices[model.value_at_risk] += per_hour
                self.prices[model.excess] += per_hour / relaxation.tail
            self.now = self.risks.completed()

    def gain(self, risks: Risks) -> float:
        return float(self.prices @ (risks.completed() - self.now))

    def of_loads(self, low: Floats, high: Floats) -> float:
        return self.gain(Risks(self.box, self.point, self.anchor, loads=(low, high)))

    def of_capacities(self) -> Floats:
        """Return (hub,). The LP may mix levels, and sees only part of what a small one adds to hold times."""
        box, point, relaxation = self.box, self.point, self.box.relaxation
        shares, left = relaxation.by_level(point.x), relaxation.by_level(box.upper) > 0
        prices = np.where(left, relaxation.by_level(self.prices), 0.0)
        paid = (prices * shares).sum(axis=0)
        mixed = (np.abs(prices - paid) * shares).sum(axis=0)
        if not self.risks:
            return mixed
        true = point.load * (np.where(left, box.top / relaxation.capacity, 0.0) * shares).sum(axis=0)
        unseen = np.maximum(true - self.risks.load, 0.0)
        hours = (unseen[:-1] * box.rate).mean(axis=0)
        if not hours.sum() > 1e-9:
            return 0.5 * mixed
        gain = self.gain(
            Risks(
                box, point, self.anchor, loads=(box.load_low + unseen, box.load_high + unseen), added=unseen
            )
        )
        return 0.5 * mixed + np.minimum(gain * hours / hours.sum(), prices.max(axis=0) - paid)


def _load_splits(weakness: _Weakness) -> Iterator[Split]:
    box, point, relaxation = weakness.box, weakness.point, weakness.box.relaxation
    load = np.clip(box.effective(point.load, point.x), box.load_low, box.load_high)
    free = box.allowed.sum(axis=1) > 1
    if not free.any():
        return
    follows = box.swing[:, None]
    low = np.minimum(load, box.load_low + follows * (load[-1] - box.load_low[-1]))
    high = np.maximum(load, box.load_high - follows * (box.load_high[-1] - load[-1]))
    of_means = weakness.of_loads(low, high)
    widths = (box.load_high[-1] - box.load_low[-1]) * box.rate.mean(axis=0)
    worth = box.load_high[-1] - box.load_low[-1] > 1e-4 * relaxation.demand[:, -1].sum()
    for hub in np.flatnonzero(worth & (widths > 0)):
        start, end = box.load_low[-1, hub], box.load_high[-1, hub]
        middle = np.clip(load[-1, hub], start + 0.25 * (end - start), end - 0.25 * (end - start))
        middle /= box.top[hub]
        sides = partial(_interval_sides, "utilisation", relaxation.scenarios, int(hub), middle, middle)
        yield Split(("mean load", int(hub)), of_means * widths[hub] / widths.sum(), sides)

    # What is left once the means are fixed comes from the pairs that may still change hubs.
    of_pairs = weakness.of_loads(load, load) - of_means
    size = np.where(free, relaxation.demand[:, -1], 0.0)
    pair = int(size.argmax())
    if size[pair] > 0:
        yield Split(
            ("large pair",), of_pairs * size[pair] / size.sum(), partial(_route_sides, box, point, pair)
        )


def _scenario_splits(weakness: _Weakness, risks: Risks) -> Iterator[Split]:
    box, point, relaxation, model = risks.box, risks.point, risks.box.relaxation, risks.box.relaxation.model
    if risks.arrival:
        column = model.value_at_risk
        low, value = box.lower[column], weakness.now[column]
        if value - low > 1e-3 * value:
            middle = value - 0.25 * (value - low)
            estimate = weakness.gain(Risks(box, point, risks.anchor, least_value_at_risk=value))
            yield Split(
                ("value at risk",), estimate, partial(_interval_sides, "value_at_risk", 0, 0, middle, middle)
            )
    if risks.late:
        doubt = np.where(box.late | box.on_time | (risks.late.value < 1e-7), 0.0, risks.late.value)
        scenario = int((doubt * (1 - doubt)).argmax())
        if 0 < doubt[scenario] < 1:
            estimate = weakness.prices[model.late[0]] * min(2 * doubt[scenario], 1.0) * (1 - doubt[scenario])
            yield Split(("late",), estimate, partial(_interval_sides, "late", scenario, 0, 0.0, 1.0))
    if risks.any_over:
        over = np.column_stack([each.value for each in risks.over])
        price = np.where(model.over[0] >= 0, weakness.prices[model.over[0]], 0.0) * (1 - over)
        if relaxation.has_any_over:
            price += weakness.prices[model.any_over[0]] * (1 - over.max(axis=1, keepdims=True))
        merit = np.where(over > 1e-7, price * np.minimum(2 * over, 1.0), 0.0)
        scenario, hub = (int(index) for index in np.unravel_index(merit.argmax(), merit.shape))
        sides = partial(_interval_sides, "overrun", scenario, hub, 0.0, 1.0)
        yield Split(("overrun",), merit[scenario, hub], sides)


def _route_splits(lp: NodeLp, dual: Dual, point: Point) -> Iterator[Split]:
    """A split pair's weakness is how far its routes in use disagree in the rows that make the bound."""
    box, relaxation = lp.box, lp.relaxation
    split = np.flatnonzero((point.shares.max(axis=1) < 1 - 1e-6) & (box.allowed.sum(axis=1) > 1))
    if not len(split):
        return
    binding = np.flatnonzero(dual.multipliers)
    rows = lp.rows.take(binding)
    row = np.repeat(np.arange(len(binding)), np.diff(rows.start))
    place = np.full(relaxation.width + 1, -1)
    place[relaxation.model.route[split].ravel()] = np.arange(split.size * len(relaxation.table.through))
    kept = place[rows.index] >= 0
    terms: Floats = np.zeros((len(binding), len(split) * len(relaxation.table.through)))
    terms[row[kept], place[rows.index[kept]]] = (dual.multipliers[binding][row] * rows.value)[kept]
    terms, shares = (
        terms.reshape(len(binding), len(split), len(relaxation.table.through)),
        point.shares[split],
    )
    spread = (np.abs(terms - (terms * shares).sum(axis=2, keepdims=True)) * shares).sum(axis=(0, 2))
    spread += (
        0.05
        * np.abs(relaxation.by_route(relaxation.model.objective, 0.0)[split] * shares).sum(axis=1)
        * (1 - shares.max(axis=1))
    )
    for pair, estimate in zip(split.tolist(), spread, strict=True):
        yield Split(
            ("route", relaxation.region.hubs, pair), estimate, partial(_route_sides, box, point, pair)
        )


def _link_splits(lp: NodeLp, dual: Dual, point: Point) -> Iterator[Split]:
    box, relaxation, model = lp.box, lp.relaxation, lp.relaxation.model
    for kind, columns in (("spoke", model.spoke), ("hub link", model.hub_link)):
        share = np.where((columns >= 0) & (box.lower < box.upper)[columns], point.x[columns], 0.0)
        doubt = np.minimum(share, 1 - share)
        for place in np.argwhere(doubt > 1e-6).tolist():
            column = columns[*place]
            estimate = doubt[*place] * (abs(model.objective[column]) + relaxation.cost_unit)
            yield Split((kind, relaxation.region.hubs, *place), estimate, partial(_column_sides, column))


def _any_split(box: Box, point: Point | None) -> Split:
    """Where no estimate points anywhere, split something that is free: that always ends."""
    relaxation = box.relaxation
    for hub in range(relaxation.hubs):
        if len(box.open_levels(hub)) > 1:
            return Split(("any",), 0.0, partial(_level_sides, box, hub))
    size = np.where(box.allowed.sum(axis=1) > 1, relaxation.demand[:, -1], -1.0)
    if point is not None:
        size += np.where(size >= 0, (1 - point.shares.max(axis=1)) * 1e3 * size.max(), 0.0)
    return Split(("any",), 0.0, partial(_route_sides, box, point, int(size.argmax())))


def _column_sides(column: int) -> tuple[Side, Side]:
    return (np.array([column]), 0.0), (np.array([column]), 1.0)


def _interval_sides(quantity: Any, scenario: int, hub: int, below: float, above: float) -> tuple[Side, Side]:
    return Decision(quantity, scenario, hub, -np.inf, below), Decision(quantity, scenario, hub, above, np.inf)


def _level_sides(box: Box, hub: int) -> tuple[Side, Side]:
    columns = box.relaxation.model.level[hub, box.open_levels(hub)]
    upper_part = len(columns) - max(1, len(columns) // 3)
    return (columns[upper_part:], 0.0), (columns[:upper_part], 0.0)


def _route_sides(box: Box, point: Point | None, pair: int) -> tuple[Side, Side]:
    """Divide a pair's routes by the trait that halves its shares best: a hub passed, entered or left."""
    table, allowed = box.relaxation.table, box.allowed[pair]
    hubs = np.arange(box.relaxation.hubs)[:, None]
    traits = np.vstack([table.first < 0, table.through.T, table.first == hubs, table.last == hubs]) & allowed
    shares = allowed / allowed.sum() if point is None else point.shares[pair]
    sizes = traits.sum(axis=1)
    imbalance = np.abs(traits @ shares - 0.5) + 1e-3 * np.abs(sizes / allowed.sum() - 0.5)
    trait = traits[np.where((sizes > 0) & (sizes < allowed.sum()), imbalance, np.inf).argmin()]
    if trait @ shares < 0.5:
        trait = allowed & ~trait
    columns = box.relaxation.model.route[pair]
    return (columns[trait], 0.0), (columns[allowed & ~trait], 0.0)
