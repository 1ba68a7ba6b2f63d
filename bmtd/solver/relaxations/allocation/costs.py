"""A bound on the linear part of the score, by min-sum message passing (MPLP++; Tourani et al. 2018).

That part is a sum of terms by node and by pair of nodes. A message moves an amount from a pair's term to a
node's, which leaves every design's sum as it is. Each step leaves the pair's term with a least value of 0
for each allowed hub at either end, so the nodes' terms add up to a bound on every allocation.
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.hub_set import HubSet
from bmtd.solver.jit import inner, kernel, record


@record
class Costs(NamedTuple):
    """An edge with its ends at hubs k and m adds weight[0] · joint[k, m] + weight[1] · joint[m, k]."""

    own: Floats  # (node, hub)
    ends: Ints  # (edge, 2): nodes that exchange parcels
    weight: Floats  # (edge, 2)
    joint: Floats  # (edge or 1, hub, hub)
    message: Floats  # (edge, 2, hub)
    belief: Floats  # (node, hub): its own term and its messages
    choices: Ints  # (node, hub + 1), to work in: how many hubs it may take, then those
    work: Floats  # (hub + 2, hub)

    @classmethod
    def over(cls, own: Floats, ends: Ints, weight: Floats, joint: Floats) -> "Costs":
        nodes, hubs = own.shape
        message, choices = np.zeros((len(ends), 2, hubs)), np.zeros((nodes, hubs + 1), np.int64)
        return cls(own, ends, weight, joint, message, own.copy(), choices, np.zeros((hubs + 2, hubs)))

    @classmethod
    def of(cls, hub_set: HubSet) -> "Costs":
        pairs, hubs = hub_set.pairs, len(hub_set.hubs)
        value, loops = hub_set.value[:, 1:].reshape(-1, hubs, hubs), pairs.index.diagonal()
        own = pairs.per_cost * hub_set.spoke_cost * (pairs.at_node[:, :1] >= 0)
        own[loops >= 0] += value[loops[loops >= 0]].diagonal(axis1=1, axis2=2)
        ends, served = pairs.edges
        there, back = (np.where(each[:, None, None] >= 0, value[each], 0.0) for each in served.T)
        joint = np.ascontiguousarray(there + back.transpose(0, 2, 1))
        return cls.over(own, ends, np.tile([1.0, 0.0], (len(ends), 1)), joint)


@inner
def _send(costs: Costs, e: int) -> None:
    i, j = costs.ends[e, 0], costs.ends[e, 1]
    joint, message, total = costs.joint[min(e, len(costs.joint) - 1)], costs.message[e], costs.work
    there, back, left, right = costs.weight[e, 0], costs.weight[e, 1], costs.choices[i], costs.choices[j]
    rest, second = total[len(total) - 2], total[len(total) - 1]
    for d in range(right[0]):
        m = right[d + 1]
        rest[d], second[d] = costs.belief[j, m] - message[1, m], np.inf
    for c in range(left[0]):  # half of each row's least value is set aside for the first end
        k, least = left[c + 1], np.inf
        own = costs.belief[i, k] - message[0, k]
        for d in range(right[0]):
            m = right[d + 1]
            total[c, d] = value = there * joint[k, m] + back * joint[m, k]
            least = min(least, value + rest[d])
        for d in range(right[0]):
            second[d] = min(second[d], total[c, d] + 0.5 * (own - least))
    shift = np.inf  # any constant would do: this one keeps the messages as small as the edge's terms
    for d in range(right[0]):
        shift = min(shift, second[d])
    for d in range(right[0]):  # the second end takes all that is left of each column
        m = right[d + 1]
        second[d] -= shift
        message[1, m], costs.belief[j, m] = second[d], rest[d] + second[d]
    for c in range(left[0]):  # and the first end all that is left of each row
        k, least = left[c + 1], np.inf
        for d in range(right[0]):
            least = min(least, total[c, d] - second[d])
        costs.belief[i, k] += least - message[0, k]
        message[0, k] = least


@inner
def _collect(costs: Costs) -> float:
    """Sum the beliefs afresh, and return the sum of their least values."""
    nodes, hubs = costs.own.shape
    for i in range(nodes):
        for k in range(hubs):
            costs.belief[i, k] = costs.own[i, k]
    for e in range(len(costs.ends)):
        for side in range(2):
            i = costs.ends[e, side]
            for c in range(costs.choices[i, 0]):
                k = costs.choices[i, c + 1]
                costs.belief[i, k] += costs.message[e, side, k]
    return _least(costs)


@inner
def _least(costs: Costs) -> float:
    bound = 0.0
    for i in range(len(costs.own)):
        least = np.inf
        for c in range(costs.choices[i, 0]):
            least = min(least, costs.belief[i, costs.choices[i, c + 1]])
        bound += least - 1e-13 * abs(least)
    return bound


@kernel
def pass_messages(costs: Costs, allowed: Bools, wanted: float, rounds: int) -> float:
    """Return a bound. A node's other hubs add to it what their beliefs exceed its least by."""
    nodes, hubs = allowed.shape
    for i in range(nodes):
        costs.choices[i, 0] = 0
        for k in range(hubs):
            if allowed[i, k]:
                costs.choices[i, 0] += 1
                costs.choices[i, costs.choices[i, 0]] = k
        if costs.choices[i, 0] == 0:
            return np.inf
    _collect(costs)
    bound = -np.inf
    for _ in range(rounds):
        for e in range(len(costs.ends)):
            _send(costs, e)
        before, bound = bound, _least(costs)
        if bound >= wanted or bound - before < 0.01 * min(wanted - bound, abs(bound)):
            break
    return _collect(costs)
