"""A bound on the linear part of the score, by min-sum message passing (MPLP; Globerson and Jaakkola).

That part is a sum of terms by node and by pair of nodes. A message moves an amount from a pair's term to a
node's, which leaves every design's sum as it is. Each step leaves the pair's term with a least value of 0
over the allowed hubs, so the nodes' least terms add up to a bound.
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.hub_set import HubSet
from bmtd.solver.jit import inner, kernel, record


@record
class Costs(NamedTuple):
    own: Floats  # (node, hub)
    ends: Ints  # (edge, 2): nodes that exchange parcels
    joint: Floats  # (edge, hub, hub)
    message: Floats  # (edge, 2, hub)
    belief: Floats  # (node, hub): its own term and its messages
    choices: Ints  # (node, hub + 1), to work in: how many hubs it may take, then those
    work: Floats  # (4, hub)

    @classmethod
    def of(cls, hub_set: HubSet) -> "Costs":
        (origin, destination), (nodes, hubs) = hub_set.traffic[:2], hub_set.spoke_cost.shape
        value, loop = hub_set.value[:, 1:].reshape(-1, hubs, hubs), origin == destination
        own = hub_set.pairs.per_cost * hub_set.spoke_cost * (hub_set.pairs.at_node[:, :1] >= 0)
        own[origin[loop]] += value[loop].diagonal(axis1=1, axis2=2)
        code = np.minimum(origin, destination) * nodes + np.maximum(origin, destination)
        edges = np.unique(code[~loop])
        joint, edge = np.zeros((len(edges), hubs, hubs)), np.searchsorted(edges, code)
        joint[edge[origin < destination]] += value[origin < destination]
        joint[edge[origin > destination]] += value[origin > destination].transpose(0, 2, 1)
        ends, message = np.column_stack(np.divmod(edges, nodes)), np.zeros((len(edges), 2, hubs))
        return cls(
            own, ends, joint, message, own.copy(), np.zeros((nodes, hubs + 1), np.int64), np.zeros((4, hubs))
        )


@inner
def _send(costs: Costs, e: int) -> None:
    i, j = costs.ends[e, 0], costs.ends[e, 1]
    joint, message, work, left, right = (
        costs.joint[e],
        costs.message[e],
        costs.work,
        costs.choices[i],
        costs.choices[j],
    )
    for side in range(2):
        node = costs.ends[e, side]
        for c in range(1, costs.choices[node, 0] + 1):
            k = costs.choices[node, c]
            work[side, k], work[2 + side, k] = costs.belief[node, k] - message[side, k], 1e300
    for c in range(1, left[0] + 1):
        k = left[c]
        for d in range(1, right[0] + 1):
            m = right[d]
            total = joint[k, m] + work[0, k] + work[1, m]
            work[2, k], work[3, m] = min(work[2, k], total), min(work[3, m], total)
    for side in range(2):
        node = costs.ends[e, side]
        share = 0.5 if (left[0] > 1) == (right[0] > 1) else 1.0 if costs.choices[node, 0] > 1 else 0.0
        for c in range(1, costs.choices[node, 0] + 1):
            k = costs.choices[node, c]
            belief = share * work[2 + side, k]
            message[side, k], costs.belief[node, k] = belief - work[side, k], belief


@kernel
def pass_messages(costs: Costs, allowed: Bools, wanted: float, rounds: int) -> float:
    """Return a bound. A node's other hubs add to it what their beliefs exceed its least by."""
    nodes, hubs = allowed.shape
    for i in range(nodes):
        costs.choices[i, 0] = 0
        for k in range(hubs):
            costs.belief[i, k] = costs.own[i, k]
            if allowed[i, k]:
                costs.choices[i, 0] += 1
                costs.choices[i, costs.choices[i, 0]] = k
        if costs.choices[i, 0] == 0:
            return np.inf
    for e in range(len(costs.ends)):
        for side in range(2):
            for k in range(hubs):
                costs.belief[costs.ends[e, side], k] += costs.message[e, side, k]
    bound = -np.inf
    for _ in range(rounds):
        for e in range(len(costs.ends)):
            _send(costs, e)
        before, bound = bound, 0.0
        for i in range(nodes):
            least = np.inf
            for c in range(1, costs.choices[i, 0] + 1):
                least = min(least, costs.belief[i, costs.choices[i, c]])
            bound += least
        if bound >= wanted or bound - before < 0.01 * min(wanted - bound, abs(bound)):
            break
    return bound - 1e-13 * abs(bound)
