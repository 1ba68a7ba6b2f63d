"""`outage`: each hub down in turn, in the plan, in today's network and in the best alternatives."""

import os
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

from bmtd.core.arguments import none_is_default
from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology, widest
from bmtd.decision import clock
from bmtd.decision.comparison import filed_under
from bmtd.decision.engine import Engine, Log, Method, chosen_topologies, in_a_line, open_engine
from bmtd.decision.money import Money
from bmtd.decision.outage.day import Outage
from bmtd.decision.outage.fallback import find_fallback
from bmtd.decision.outage.result import Outages, Tested
from bmtd.decision.result_files import (
    FINISHED,
    RECORD,
    Source,
    fitting,
    load_result,
    read_designs,
    read_one_design,
)
from bmtd.solver.enumeration import enumerate_designs
from bmtd.solver.outcome import DEFAULT_TOLERANCE

DEFAULT_SECONDS = 35.0
_ALTERNATIVES = 2  # with other hubs than the plan's, besides the best one with more
_OWN_SHARE, _SOLVE_SHARE = 0.4, 0.55  # of the time left: the plan's and today's fallbacks; then the solve


@none_is_default()
def outage(
    problem: Problem,
    plan: Source,
    *,
    alternatives: Source | Iterable[Source] = (),
    topologies: str | Iterable[str] | None = None,
    time_limit: float = DEFAULT_SECONDS,
    tolerance: float = DEFAULT_TOLERANCE,
    workers: int | None = None,
    executor: Executor | None = None,
    method: Method = "auto",
    log: Log | None = None,
    stop: threading.Event | None = None,
) -> Outages:
    """Take each hub down for a day, and find the fallback routes, their extra cost and their on-time share.

    `plan` is a design, its file or the folder of a solve. The best designs with other hubs are tested too:
    among that folder's and the `alternatives`, and one with more hubs, which is solved for in `topologies`,
    by default the folder's. The other options are those of `solve`.
    """
    started, chosen = clock.now(), chosen_topologies(_solved(plan) if topologies is None else topologies)
    planned = read_one_design(problem, plan)
    known = [*read_designs(problem, alternatives), *_saved_beside(problem, plan)]
    own = {"plan": planned} | ({"today": evaluate(problem, problem.today)} if problem.today else {})
    log = log or (lambda _: None)
    with open_engine(time_limit, tolerance, workers, executor, method, "highs", True, stop) as engine:
        tested = list(_test(engine, problem, own, _after(engine, _OWN_SHARE), log))
        if len(planned.design.capacity) < problem.hub_range[1]:
            known += _with_a_spare_hub(problem, planned.design)
            engine = engine.compiled_for(problem, chosen)
            known += _with_more_hubs(engine, problem, planned.design, chosen, known, log)
        best = _best_alternatives(problem, planned.design, chosen, known)
        others = {f"alternative-{rank}": each for rank, each in enumerate(best, start=1)}
        tested += _test(engine, problem, others, engine.request.deadline, log)
    seconds = clock.now() - started
    return Outages(problem, tuple(tested), tolerance, seconds, engine.request.stop.is_set(), engine.failures)


def _after(engine: Engine, share: float) -> float:
    now = time.monotonic()
    return now + share * (engine.request.deadline - now)


def _solved(plan: Source) -> list[str] | None:
    if isinstance(plan, str | os.PathLike) and Path(plan, RECORD).is_file():
        return list(load_result(Path(plan)).record["topologies"])
    return None


def _saved_beside(problem: Problem, plan: Source) -> list[Design]:
    if not isinstance(plan, str | os.PathLike):
        return []
    names = sorted(path.relative_to(plan).as_posix() for path in Path(plan).glob(FINISHED.format("*")))
    return [each.design for each in fitting(problem, Path(plan), names).values()]


def _test(
    engine: Engine, problem: Problem, networks: dict[str, Evaluation], deadline: float, log: Log
) -> Iterator[Tested]:
    """Each search gets an equal share of the time left. With a single hub there is nothing to search."""
    request, money = engine.request, Money.of(problem)
    waiting = sum(count for each in networks.values() if (count := len(each.design.capacity)) > 1)
    for name, usual in networks.items():
        fallbacks = []
        for hub in sorted(usual.design.capacity):
            now = time.monotonic()
            until = now + (deadline - now) / max(waiting, 1)
            found = find_fallback(Outage(problem, usual, hub), request.tolerance, until, request.stop)
            waiting -= len(usual.design.capacity) > 1
            fallbacks.append(found)
            log(f"{name} without {usual.design.nodes[hub]}: extra cost {money.daily(found.day.extra_cost)}")
        yield Tested(name, usual, tuple(fallbacks))


def _with_a_spare_hub(problem: Problem, plan: Design) -> Iterator[Design]:
    """Yield the plan with one more hub that stands idle. A short solve may find nothing as cheap."""
    for hub in sorted(problem.levels.keys() - plan.capacity.keys()):
        capacity = {**plan.capacity, hub: min(problem.levels[hub], default=None)}
        yield replace(plan, topology=Topology.DMAHS, capacity=capacity)


def _with_more_hubs(
    engine: Engine,
    problem: Problem,
    plan: Design,
    chosen: tuple[Topology, ...],
    known: list[Design],
    log: Log,
) -> list[Design]:
    fewest, topologies = len(plan.capacity) + 1, tuple(each for each in widest(chosen) if each.has_hubs)
    if not topologies or engine.request.expired:
        return []
    deadline = _after(engine, _SOLVE_SHARE)
    larger = problem.changed(design={"min_hubs": max(fewest, problem.hub_range[0])})
    starts = [*enumerate_designs(larger).starts, *known]
    outcomes = engine.run(larger, topologies, starts=starts, deadline=deadline)
    log(in_a_line(f"the best design with {fewest} or more hubs", outcomes))
    return [design for each in outcomes.values() for design in each.designs]


def _best_alternatives(
    problem: Problem, plan: Design, chosen: tuple[Topology, ...], known: list[Design]
) -> list[Evaluation]:
    """Return the best feasible designs of a few other hub sets, among them one with more hubs if any has."""
    others = {each.key: each for each in known if each.capacity.keys() != plan.capacity.keys()}
    feasible = (next(filed_under(problem, evaluate(problem, each), chosen), None) for each in others.values())
    by_hubs: dict[frozenset[int], Evaluation] = {}
    for each in sorted(filter(None, feasible), key=lambda each: each.score):
        by_hubs.setdefault(frozenset(each.design.capacity), each)
    larger = next((hubs for hubs in by_hubs if len(hubs) > len(plan.capacity)), None)
    return [
        each for rank, (hubs, each) in enumerate(by_hubs.items()) if rank < _ALTERNATIVES or hubs == larger
    ]
