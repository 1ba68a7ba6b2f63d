"""A worker carries out one task."""

import heapq
import itertools
import time
from dataclasses import replace
from typing import cast

from bmtd.solver.branch_and_cut.expand import expand
from bmtd.solver.branch_and_cut.node import Node
from bmtd.solver.branch_and_cut.rounds import Context
from bmtd.solver.hub_tree.expand import expand_hubs
from bmtd.solver.hub_tree.node import HubNode
from bmtd.solver.scout import Scout
from bmtd.solver.tasks import Reply, Task
from bmtd.solver.workshop import Workshop

HUB_NODE_SECONDS = 10  # at most, for one Lagrangian bound
POLISH_SHARE = 0.04  # of the time in the tree goes to annealing from LP solutions
DIVE_SHARE = 0.1  # and this much to diving


def carry_out(workshop: Workshop, task: Task) -> Reply:
    scout = Scout(workshop, task)
    if not task.nodes:
        scout.wander()
    nodes, expanded = _explore(workshop, task, scout)
    best = sorted(scout.found.values(), key=lambda each: each[0])[:4]
    designs = tuple(design for _, design in best)
    return Reply(nodes, scout.cutoff, designs, expanded, time.monotonic() - scout.started)


def _explore(workshop: Workshop, task: Task, scout: Scout) -> tuple[tuple[HubNode | Node, ...], int]:
    """Expand the task's nodes, best bound first. Return those that are left, and how many were expanded."""
    experience = workshop.experience[task.topology]
    context = Context(workshop.simplex, experience, lambda: scout.cutoff, scout.offer_point, scout.deadline)
    order, expanded = itertools.count(0, -1), 0  # the newest first among equal bounds
    heap = sorted((node.bound, next(order), node) for node in task.nodes)
    while heap and (expanded == 0 or not (scout.over or heap[0][0] > task.ceiling)):
        node, before = heapq.heappop(heap)[2], time.monotonic()
        if node.bound >= scout.cutoff:
            continue
        children: list[HubNode | Node]
        if isinstance(node, HubNode):
            legs, patience = workshop.legs(task.topology), min(scout.deadline, before + HUB_NODE_SECONDS)
            children = expand_hubs(node, workshop.problem, legs, context.cutoff, scout.try_hubs, patience)
        else:
            children = [*expand(node, workshop.relaxation(node.region), context)]
        for child in children:
            heapq.heappush(heap, (child.bound, next(order), child))
        expanded, seconds = expanded + 1, time.monotonic() - before
        workshop.polish_credit += POLISH_SHARE * seconds
        workshop.dive_credit += DIVE_SHARE * seconds
        if isinstance(node, Node) and children and workshop.dive_credit > 3 * seconds:
            scout.dive(replace(node, bound=children[0].bound, warm=cast(Node, children[0]).warm), context)
    return tuple(node for bound, _, node in heap if bound < scout.cutoff), expanded
