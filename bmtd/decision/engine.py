"""What every exact question shares: a method, workers, a deadline and a way to stop."""

import contextlib
import importlib
import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Literal, get_args

from bmtd.core.arguments import several
from bmtd.core.design import Design
from bmtd.core.errors import OUT_OF_MEMORY, InputError
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.decision.comparison import filed_under
from bmtd.formulation.size import check_size
from bmtd.formulation.user_code import Constraints
from bmtd.solver.nodes import Tree
from bmtd.solver.outcome import Outcome, Request, gap, status_of
from bmtd.solver.parallel import memory
from bmtd.solver.parallel.workers import Workers
from bmtd.solver.search.parameters import DECOMPOSITION, UNCOMPILED, Switches, switches_for

if TYPE_CHECKING:
    from bmtd.solver.stages import Stage

log = logging.getLogger("bmtd.decision")

Method = Literal["auto", "decomposition", "extensive", "enumeration"]
Outcomes = dict[Topology, Outcome]
Progress = Callable[[Mapping[Topology, Outcome]], None]
Log = Callable[[str], None]  # called with a line of text, from any thread
Job = Callable[[float], None]  # called with its deadline

SMALL = 3000  # pairs times hub sets: up to here, a proof without compiled loops may well come first
UNCOMPILED_SECONDS = 20.0  # for that: about a third of the compiling, and at most a third of the time limit

_SWITCHES = {"auto": Switches(), "decomposition": DECOMPOSITION}  # of the methods that search
_EXTENSIVE = "bmtd.solver.extensive"
_ROUNDING = 1e-6  # a bound this little above a score comes from the solver's own tolerances


@dataclass(frozen=True)
class Engine:
    """Runs solves. Whatever the method answers, no outcome is worse than a feasible start."""

    method: Method
    solver: str
    workers: Workers
    request: Request  # the tolerance, the deadline, presolve and stop
    solvers_run: set[str] = field(default_factory=set)  # the names of those that really ran

    @property
    def failures(self) -> tuple[str, ...]:
        """Why solves could not go on, each cause once."""
        return tuple(dict.fromkeys(self.request.failures))

    def compiled_for(
        self, problem: Problem, topologies: tuple[Topology, ...], *, reweighted: bool = False
    ) -> "Engine":
        """Compile the loops that the problem needs, and return an engine whose deadline is that much later.

        `reweighted` says that it will also be solved under other weights.
        """
        if self.method == "auto" and not (kept := switches_for(problem, Switches())).simplex:
            log.info(
                "Some of the terms are known only to the Pyomo model, so HiGHS solves it by hub set%s.",
                ", under the compiled bounds that are still valid" * (kept.hub_location or kept.lagrangian),
            )
        if not (missing := self._missing(problem, topologies, reweighted)):
            return self
        from bmtd.decision.compiling import compile_stages

        started = time.monotonic()
        for fault in compile_stages(missing, self.workers, self.request):
            log.warning("%s", fault)  # a task that needs the loop will try again
        return self.until(self.request.deadline + time.monotonic() - started)

    def uncompiled_for(self, problem: Problem, topologies: tuple[Topology, ...]) -> "Engine | None":
        """Return an engine that needs no compiled loop, if it may well be done before the compiling."""
        if not self._missing(problem, topologies, False):
            return None
        from bmtd.solver.stages import hub_sets

        if int(problem.served.sum()) * hub_sets(problem) > SMALL:
            return None
        log.info("Trying without the compiled loops first. `bmtd compile` makes later runs faster.")
        return replace(self, request=replace(self.request, switches=UNCOMPILED))

    def until(self, deadline: float) -> "Engine":
        return replace(self, request=replace(self.request, deadline=deadline))

    def run(
        self,
        problem: Problem,
        topologies: tuple[Topology, ...],
        *,
        starts: Iterable[Design] = (),
        floors: Mapping[Topology, float] | None = None,
        trees: Mapping[Topology, Tree] | None = None,
        deadline: float = math.inf,
        tolerance: float | None = None,
        progress: Progress | None = None,
    ) -> Outcomes:
        """Solve these topologies, but for those that the starts and the floors settle as they are.

        `trees` are those of earlier outcomes of this very problem, whose designs must be among the starts.
        """
        problem = problem.replanned()
        request = replace(
            self.request,
            starts=tuple({design.key: design.unscheduled() for design in starts}.values()),
            floors=floors or {},
            trees=trees or {},
            deadline=min(deadline, self.request.deadline),
            tolerance=self.request.tolerance if tolerance is None else tolerance,
            failures=[],
        )
        outcomes = _from_starts(problem, topologies, request)

        def take(news: Mapping[Topology, Outcome]) -> None:
            for topology in news.keys() & outcomes.keys():
                floor = max(news[topology].floor, request.floors.get(topology, -math.inf))
                merged = _merged(outcomes[topology], news[topology])
                outcomes[topology] = _graded(merged, floor, request.tolerance)
            if any(each.used_highs for each in news.values()):
                self.solvers_run.add("highs")
            if progress is not None:
                progress(dict(outcomes))

        unsettled = tuple(topology for topology, outcome in outcomes.items() if not outcome.settled)
        try:
            take({})
            if unsettled and self.method != "enumeration":
                if self.method == "extensive" and not request.expired:
                    self.solvers_run.add(self.solver)
                take(self._solver()(problem, replace(request, topologies=unsettled, progress=take)))
        except KeyboardInterrupt:
            request.stop.set()
        except Exception as error:
            if not memory.ran_out(error):
                raise
            request.abort(OUT_OF_MEMORY)
        # A failure does no harm where other bounds have settled every topology.
        if request.aborted.is_set() or not all(each.settled for each in outcomes.values()):
            self.request.failures.extend(request.failures)
        return outcomes

    def share(self, jobs: Sequence[Job], *, later: int = 0) -> None:
        """Run jobs side by side. Each gets a fair share of the time left, with `later` more jobs to come."""
        at_once = self.workers.count

        def start(job: Job, waiting: int) -> None:
            if not self.request.expired:
                now = time.monotonic()
                job(now + (self.request.deadline - now) / math.ceil(waiting / at_once))

        with ThreadPoolExecutor(at_once) as threads:
            try:
                running = {threads.submit(start, job, len(jobs) - i + later) for i, job in enumerate(jobs)}
                while running:
                    done, running = wait(running, timeout=0.2)  # an endless wait would hold up signals
                    for future in done:
                        future.result()
            except KeyboardInterrupt:
                self.request.stop.set()
            except BaseException as error:
                if not memory.ran_out(error):
                    self.request.stop.set()
                    raise
                self.request.abort(OUT_OF_MEMORY)

    def _solver(self) -> Callable[[Problem, Request], Outcomes]:
        if self.method == "extensive":
            from bmtd.solver.extensive import solve_extensive

            return partial(solve_extensive, workers=self.workers, solver=self.solver)
        from bmtd.solver.parallel.coordinator import optimise

        return partial(optimise, workers=self.workers)

    def _missing(self, problem: Problem, topologies: tuple[Topology, ...], reweighted: bool) -> "list[Stage]":
        if self.method not in _SWITCHES or self.request.expired or topologies == (Topology.FC,):
            return []
        from bmtd.solver.stages import stages_for

        needed = stages_for(problem, self.request.switches, reweighted=reweighted)
        return [each for each in needed if not each.is_compiled]


@contextlib.contextmanager
def open_engine(
    time_limit: float | None,
    tolerance: float,
    workers: int | None,
    executor: Executor | None,
    method: Method,
    solver: str,
    presolve: bool,
    stop: threading.Event | None,
) -> Iterator[Engine]:
    """Check the options, start the clock and the workers, and let Ctrl-C set `stop`."""
    if method not in get_args(Method):
        raise InputError(f'Unknown method "{method}". Choose from {", ".join(get_args(Method))}.')
    if solver.lower() != "highs" and method != "extensive":
        raise InputError(f'The solver "{solver}" needs the method "extensive".')
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"time_limit must be 0 or more seconds, found {time_limit}.")
    if not 0 <= tolerance < math.inf:
        raise InputError(f"tolerance must be finite and not negative, found {tolerance}.")
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
    if method == "extensive":
        from bmtd.solver.extensive.backends import backend

        backend(solver)  # refuses a solver that is unknown or not installed
    request = Request(
        tolerance=tolerance,
        deadline=deadline,
        presolve=presolve,
        stop=stop or threading.Event(),
        switches=_SWITCHES.get(method, Switches()),
    )
    with _interrupt_sets(request.stop), Workers(workers, executor, request.abort) as pool:
        if method == "extensive":  # the processes import the solver while the enumeration runs
            pool.start(partial(importlib.import_module, _EXTENSIVE))
        yield Engine(method, solver, pool, request)


def with_constraints(problem: Problem, constraints: Constraints | None) -> Problem:
    """Return the problem with the constraints that this function adds to a model, if one is given."""
    if constraints is None:
        return problem
    from bmtd.formulation.constraints import compile_constraints  # which imports Pyomo

    return compile_constraints(problem, constraints)


def check_model_sizes(method: Method, problems: Iterable[Problem], topologies: tuple[Topology, ...]) -> None:
    """Refuse what is too large for the extensive method now, not after the enumeration."""
    if method == "extensive":
        for problem in problems:
            for topology in topologies:
                check_size(problem, topology)


def chosen_topologies(names: str | Iterable[str] | None) -> tuple[Topology, ...]:
    """Return the named topologies in order of simplicity, or all seven."""
    chosen = {Topology.parse(name) for name in (Topology if names is None else several(names))}
    if not chosen:
        raise InputError(f"topologies: choose at least one of {', '.join(Topology)}.")
    return tuple(topology for topology in Topology if topology in chosen)


def same_hubs(first: Design | None, second: Design | None) -> bool:
    return first is not None and second is not None and first.capacity.keys() == second.capacity.keys()


def in_a_line(question: str, outcomes: Outcomes) -> str:
    """Say how a solve ended: 'lowest cost: SAHS, RAHS optimal; MAHS feasible'."""
    statuses = dict.fromkeys(outcome.status for outcome in outcomes.values())
    groups = (f"{', '.join(t for t in outcomes if outcomes[t].status == each)} {each}" for each in statuses)
    return f"{question}: {'; '.join(groups)}"


def how_it_ended(interrupted: bool, failures: Iterable[str], found: str) -> list[str]:
    """Return the lines that open the summary of a run that was cut short."""
    lines = [f"Failed: {cause}" for cause in failures]
    if interrupted:
        return [*lines, f"Interrupted: these are the best {found} so far."]
    return [*lines, f"These are the best {found} so far."] if lines else []


def constraints_applied(problem: Problem) -> list[str]:
    """Return a summary's line on the user's own constraints, if there are any."""
    names = [] if problem.constraints is None else problem.constraints.record()["names"]
    return [f"Own constraints applied: {', '.join(names)}."] if names else []


def _from_starts(problem: Problem, topologies: tuple[Topology, ...], request: Request) -> Outcomes:
    best: dict[Topology, Evaluation] = {}
    for design in request.starts:
        for found in filed_under(problem, evaluate(problem, design), topologies):
            best[found.design.topology] = _better(best.get(found.design.topology), found) or found
    floors = dict(request.floors)
    if Topology.FC in best:  # it has no other design
        floors[Topology.FC] = best[Topology.FC].score
    known = {t: Outcome(t, "unknown", best.get(t), None, 0.0, tree=request.trees.get(t)) for t in topologies}
    return {t: _graded(each, floors.get(t, -math.inf), request.tolerance) for t, each in known.items()}


def _merged(known: Outcome, latest: Outcome) -> Outcome:
    """Return the solver's latest outcome with the better design. A proof of hubs holds for no others."""
    best = _better(latest.evaluation, known.evaluation)
    design = best.design if best else None
    proven = any(each.hubs_proven and same_hubs(each.design, design) for each in (known, latest))
    tree = known.tree if latest.tree is None else latest.tree
    return replace(latest, evaluation=best, hubs_proven=proven, tree=tree)


def _better(first: Evaluation | None, second: Evaluation | None) -> Evaluation | None:
    return second if first is None or (second is not None and second.score < first.score) else first


def _graded(outcome: Outcome, floor: float, tolerance: float) -> Outcome:
    if (score := outcome.score) is not None and floor > score:
        # A feasible design refutes a bound that is clearly above its score.
        if gap(score, floor) >= -max(tolerance, _ROUNDING):
            floor = score
        else:
            floor, outcome = -math.inf, replace(outcome, hubs_proven=False, tree=None)
    bound, status = floor if math.isfinite(floor) else None, status_of(score, floor, tolerance)
    return replace(
        outcome, status=status, bound=bound, hubs_proven=outcome.hubs_proven or status == "optimal"
    )


@contextlib.contextmanager
def _interrupt_sets(stop: threading.Event) -> Iterator[None]:
    """Let a first Ctrl-C set `stop` and a second raise as usual, unless the caller handles signals."""
    usual = signal.default_int_handler
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) != usual:
        yield
        return

    def on_interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, usual)
        stop.set()

    signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
