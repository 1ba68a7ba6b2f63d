"""The work at one node of the tree of hub sets."""

from collections.abc import Callable

import numpy as np

from bmtd.core.arrays import Ints
from bmtd.core.problem import Problem
from bmtd.solver.branch_and_cut.node import Node, Region
from bmtd.solver.hub_tree.lagrangian import Lagrangian
from bmtd.solver.hub_tree.legs import Legs
from bmtd.solver.hub_tree.node import HubNode
from bmtd.solver.hub_tree.soonest import time_floor


def expand_hubs(
    node: HubNode,
    problem: Problem,
    legs: Legs,
    cutoff: Callable[[], float],
    suggest: Callable[[tuple[int, ...]], None],
    deadline: float,
) -> list[HubNode | Node]:
    """Return nodes that hold every design of this one that scores below the cutoff."""
    fewest, most = hub_range = max(problem.hub_range[0], 1), problem.hub_range[1]
    positions = np.array(node.opened + node.undecided, dtype=np.int64)
    is_open, start = np.arange(len(positions)) < len(node.opened), node.warm
    if not (fewest <= len(positions) and len(node.opened) <= most):
        return []
    if len(node.opened) == most:
        positions, is_open, start = (
            positions[:most],
            is_open[:most],
            None if start is None else start[..., :most],
        )
    elif len(positions) == fewest:
        is_open[:] = True
    legs = legs.among(positions)
    floor = time_floor(problem, legs)
    if floor == np.inf or not np.isfinite(np.minimum(legs.direct, legs.inward[:, 0])).all():
        return []
    limit = node.topology.allocation_limit(problem.settings.design.max_allocations)
    lagrangian = Lagrangian(legs, problem.pairs, is_open, hub_range, limit)
    relaxed, opening = lagrangian.maximise(start, cutoff() - floor, deadline)
    bound = max(node.bound, relaxed.bound + floor)
    if bound < cutoff():
        likely = np.argsort(-(opening + is_open), kind="stable")[
            : np.clip(round(opening.sum()), fewest, most)
        ]
        suggest(tuple(sorted(legs.hubs[likely].tolist())))
    if bound >= cutoff():
        return []
    budget = cutoff() - floor - relaxed.bound

    if is_open.all():
        allowed = lagrangian.route_penalties(relaxed) < budget
        if not allowed.any(axis=1).all():
            return []
        return [Node(bound, Region.of(node.topology, tuple(legs.hubs.tolist()), allowed))]

    penalties = np.where(is_open, np.inf, lagrangian.flip_penalties(relaxed))
    decided = penalties >= budget
    opened, undecided = np.flatnonzero(decided & relaxed.opened), np.flatnonzero(~decided)

    def child(opens: Ints, rest: Ints, penalty: float) -> HubNode:
        warm = relaxed.multipliers[:, :, np.concatenate([opens, rest])].astype(np.float32)
        chosen = tuple(positions[opens].tolist()), tuple(positions[rest].tolist())
        return HubNode(max(bound, relaxed.bound + floor + penalty), node.topology, *chosen, warm)

    if not len(undecided) or len(opened) + len(undecided) < 0.7 * len(positions):
        return [child(opened, undecided, 0.0)]
    hub = undecided[opening[undecided].argmax()]
    rest = undecided[undecided != hub]
    to_close, to_open = (penalties[hub], 0.0) if relaxed.opened[hub] else (0.0, penalties[hub])
    return [child(np.append(opened, hub), rest, to_open), child(opened, rest, to_close)]
