"""`solve`: every topology to its optimum, and the choice among them."""

import threading
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import get_args

from bmtd.core.arguments import none_is_default
from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.evaluator import evaluate
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.decision import clock
from bmtd.decision.checkpointing import Checkpointer, Folder, checkpointing
from bmtd.decision.diagnosis import diagnose_outcomes
from bmtd.decision.engine import (
    UNCOMPILED_SECONDS,
    Engine,
    Method,
    Outcomes,
    Progress,
    check_model_sizes,
    chosen_topologies,
    open_engine,
    with_constraints,
)
from bmtd.decision.result import Result, Selection
from bmtd.decision.result_files import Source, UnfinishedDesigns, read_designs, with_today
from bmtd.decision.resuming import log
from bmtd.decision.saving import Rerouting, reroute
from bmtd.formulation.user_code import Constraints
from bmtd.solver.enumeration import Enumeration, enumerate_designs
from bmtd.solver.outcome import DEFAULT_TOLERANCE, Outcome


@none_is_default()
def solve(
    problem: Problem,
    *,
    topologies: str | Iterable[str] | None = None,
    constraints: Constraints | None = None,
    time_limit: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    workers: int | None = None,
    executor: Executor | None = None,
    method: Method = "auto",
    solver: str = "highs",
    starts: Source | Iterable[Source] | None = None,
    resume: Folder | None = None,
    checkpoint: Folder | None = None,
    today: Source | None = None,
    select: Selection = "score",
    presolve: bool = True,
    progress: Progress | None = None,
    stop: threading.Event | None = None,
) -> Result:
    """Find each topology's best design with a bound, and select one. It is never worse than the enumeration.

    Args:
        topologies: Those to solve; by default all seven.
        constraints: A function that adds linear constraints on the design to a Pyomo model, as in
            docs/extending.md. Every design that is reported meets them.
        time_limit: Seconds for the whole call, but for compiling. Without it the search runs to a proof.
        tolerance: The gap at which a design counts as optimal.
        workers: How many subproblems to solve at once; by default one a core.
        executor: Where to solve them, in place of local processes. It is left running.
        method: "auto" is the default search, "decomposition" solves the Pyomo model by hub set with HiGHS,
            "extensive" hands the whole model to `solver`, and "enumeration" only picks among the paper's
            candidates and the starts.
        starts: Designs to start from: each a `Design`, a design file or the folder of an earlier solve.
        resume: The folder of an earlier solve of this problem, with whose designs, bounds and open nodes to
            go on. That of another problem is an `InputError` that says what differs.
        checkpoint: A folder in which to save those while solving, so that a kill loses little. What a
            killed solve of this problem left there is taken up.
        today: The network as it is, in place of the instance's. It is a start too, and opening costs,
            closing costs and `Result.changes` are measured from it.
        select: The lowest "score", or the highest "probability" of being best.
        presolve: Turn it off to check an answer of "extensive" without the solver's presolve.
        progress: Called with every topology's outcome so far.
        stop: Set it, or press Ctrl-C, to end early with the best designs and valid bounds.
    """
    started, chosen = clock.now(), chosen_topologies(topologies)
    if select not in get_args(Selection):
        raise InputError(f'select is "{select}". Choose from {", ".join(get_args(Selection))}.')
    problem = with_constraints(problem, constraints)
    check_model_sizes(method, [problem], chosen)
    with (
        open_engine(time_limit, tolerance, workers, executor, method, solver, presolve, stop) as engine,
        checkpointing("solve", engine, with_today(problem, today), resume, checkpoint) as checkpointer,
    ):
        enumeration = enumerate_designs(checkpointer.problem)
        problem = enumeration.problem
        current = None if problem.today is None else evaluate(problem, problem.today)
        given = (*read_designs(problem, starts), *([current.design] if current else []))
        if checkpoint is not None:
            unfinished = UnfinishedDesigns(checkpoint, problem, then=progress)
            progress = unfinished
            if unfinished.starts and method != "enumeration":  # a baseline, which they would falsify
                log.info("Starting from the designs that an unfinished run left in %s.", checkpoint)
                given += unfinished.starts
        given = (*enumeration.starts, *given, *checkpointer.designs)
        search = _Search(checkpointer, enumeration, chosen, given, progress)
        if (uncompiled := engine.uncompiled_for(problem, chosen)) is not None:
            now = time.monotonic()
            search.run(uncompiled.until(now + min(UNCOMPILED_SECONDS, (engine.request.deadline - now) / 3)))
        if uncompiled is not None and search.is_settled:
            engine = uncompiled
        else:
            search.run(engine := engine.compiled_for(problem, chosen))
        outcomes = search.outcomes
        diagnosis = diagnose_outcomes(engine, problem, chosen, outcomes.values())
    return Result(
        problem=problem,
        outcomes=outcomes,
        enumeration=enumeration,
        tolerance=tolerance,
        method=method,
        solver=min(engine.solvers_run, default=None),
        select=select,
        seconds=clock.now() - started,
        interrupted=engine.request.stop.is_set(),
        today=current,
        diagnosis=diagnosis,
        failures=engine.failures,
        checkpoint=checkpointer.snapshot(),
        rerouting=search.rerouting,
    )


@dataclass
class _Search:
    """The search of one solve. Each run goes on from the last one's designs, bounds, times and statistics."""

    checkpointer: Checkpointer
    enumeration: Enumeration
    topologies: tuple[Topology, ...]
    starts: tuple[Design, ...]
    progress: Progress | None
    outcomes: Outcomes = field(default_factory=dict)
    rerouting: Rerouting | None = None

    @property
    def is_settled(self) -> bool:
        return all(each.settled for each in self.outcomes.values())

    def run(self, engine: Engine) -> None:
        earlier, offset = self.outcomes, max((each.seconds for each in self.outcomes.values()), default=0.0)

        def continued(latest: Mapping[Topology, Outcome]) -> Outcomes:
            return {t: _after(earlier[t], each, offset) if earlier else each for t, each in latest.items()}

        def show(latest: Mapping[Topology, Outcome]) -> None:
            if self.progress is not None:
                self.progress(continued(latest))

        self.rerouting = reroute(engine, self.enumeration, self.topologies, self.starts) or self.rerouting
        if self.rerouting:
            self.checkpointer.share(self.rerouting.designs)
            self.starts += self.rerouting.designs
        problem = self.enumeration.problem
        self.outcomes = continued(
            self.checkpointer.run(
                engine, "score", problem, self.topologies, starts=self.starts, progress=show
            )
        )


def _after(earlier: Outcome, latest: Outcome, offset: float) -> Outcome:
    return replace(
        latest,
        seconds=earlier.seconds if earlier.settled else offset + latest.seconds,
        statistics=earlier.statistics + latest.statistics,
        used_highs=earlier.used_highs or latest.used_highs,
    )
