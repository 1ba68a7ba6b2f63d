"""What a solve is asked, and what it answers. All methods share these types."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, Metrics
from bmtd.core.topology import Topology
from bmtd.solver.nodes import Tree
from bmtd.solver.search.parameters import Switches
from bmtd.solver.search.statistics import Statistics

DEFAULT_TOLERANCE = 1e-5

Status = Literal["optimal", "feasible", "infeasible", "unknown"]


@dataclass(frozen=True)
class TracePoint:
    """The best score and the bound at one moment of a solve."""

    seconds: float
    score: float | None
    bound: float | None


@dataclass(frozen=True, eq=False)
class Outcome:
    """The state of one topology's solve: its best design and a valid lower bound on all its designs."""

    topology: Topology
    status: Status
    evaluation: Evaluation | None
    bound: float | None  # None where the topology is infeasible or nothing is known
    seconds: float  # from the start of the solve until this topology was settled, or until now
    trace: tuple[TracePoint, ...] = ()
    runners_up: tuple[Design, ...] = ()  # other feasible designs met on the way, best first
    hubs_proven: bool = False  # no other set of hubs can beat the design by more than the tolerance
    tree: Tree | None = field(default=None, repr=False)  # where a search can go on from
    note: str | None = None  # why it is not proven, where more time alone may not help
    statistics: Statistics = field(default_factory=Statistics)
    used_highs: bool = False  # the search had HiGHS solve some linear program

    @property
    def design(self) -> Design | None:
        return self.evaluation.design if self.evaluation else None

    @property
    def score(self) -> float | None:
        return self.evaluation.score if self.evaluation else None

    @property
    def metrics(self) -> Metrics | None:
        return self.evaluation.metrics if self.evaluation else None

    @property
    def gap(self) -> float | None:
        return None if self.score is None or self.bound is None else gap(self.score, self.bound)

    @property
    def settled(self) -> bool:
        return self.status in ("optimal", "infeasible")

    @property
    def floor(self) -> float:
        """The bound as a number: inf where the topology is infeasible, −inf where nothing is known."""
        if self.bound is not None:
            return self.bound
        return math.inf if self.status == "infeasible" else -math.inf

    @property
    def designs(self) -> tuple[Design, ...]:
        """The best design, if there is one, and the runners-up."""
        return self.runners_up if self.design is None else (self.design, *self.runners_up)


@dataclass(frozen=True)
class Request:
    """What to solve, how exactly, for how long, and what is known already."""

    topologies: tuple[Topology, ...] = tuple(Topology)
    tolerance: float = DEFAULT_TOLERANCE
    deadline: float = math.inf  # on the clock of time.monotonic
    starts: tuple[Design, ...] = ()  # tried under every topology; infeasible ones only seed the local search
    floors: Mapping[Topology, float] = field(default_factory=dict)  # valid lower bounds; inf if infeasible
    trees: Mapping[Topology, Tree] = field(default_factory=dict)  # of earlier solves of this very problem
    presolve: bool = True
    progress: Callable[[Mapping[Topology, Outcome]], None] | None = None  # called in the solving thread
    stop: threading.Event = field(default_factory=threading.Event)  # set it to end the solve early
    failures: list[str] = field(default_factory=list)  # see `fail`
    aborted: threading.Event = field(default_factory=threading.Event)  # see `abort`
    switches: Switches = field(default_factory=Switches)

    @property
    def expired(self) -> bool:
        return self.stop.is_set() or self.aborted.is_set() or time.monotonic() >= self.deadline

    def fail(self, cause: str) -> None:
        """Record, as a sentence, why some of the solve cannot go on. The rest does. Any thread may call."""
        self.failures.append(cause)

    def abort(self, cause: str) -> None:
        """Record why none of the solve can go on, and end it as a deadline would."""
        self.fail(cause)
        self.aborted.set()


def gap(score: float, bound: float) -> float:
    return (score - bound) / max(1.0, abs(score))


def status_of(score: float | None, bound: float, tolerance: float) -> Status:
    """Return the status that a best score and a valid bound earn. A bound of inf proves infeasibility."""
    if score is None:
        return "infeasible" if bound == math.inf else "unknown"
    return "optimal" if gap(score, bound) <= tolerance else "feasible"
