"""`frontier`: expected cost against CVaR, for each topology and for their union."""

import math
import threading
from collections import Counter
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bmtd.core.arguments import none_is_default
from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.evaluator import Evaluation
from bmtd.core.problem import Problem
from bmtd.core.settings import Weights, threshold
from bmtd.core.topology import Topology
from bmtd.decision import clock
from bmtd.decision.checkpointing import Folder, checkpointing
from bmtd.decision.comparison import DESIGN_COLUMNS, describe, filed_under
from bmtd.decision.diagnosis import Diagnosis, diagnose, without_design
from bmtd.decision.engine import (
    Log,
    Method,
    check_model_sizes,
    chosen_topologies,
    constraints_applied,
    how_it_ended,
    open_engine,
    with_constraints,
)
from bmtd.decision.frontier.archive import Archive, Query
from bmtd.decision.frontier.search import FrontierSearch
from bmtd.decision.money import Money
from bmtd.decision.numbers import percent
from bmtd.decision.result_files import Source, read_designs
from bmtd.decision.resuming import checkpoint_files
from bmtd.formulation.user_code import Constraints
from bmtd.io.output.folders import Content
from bmtd.io.output.results import SavedTables, origin_of, read_tables, write_record
from bmtd.solver.enumeration import enumerate_designs
from bmtd.solver.outcome import DEFAULT_TOLERANCE, Status
from bmtd.solver.parallel.checkpoint import Checkpoint

RECORD = "frontier.json"
_LEADING = ("topology", "expected_cost", "cvar_arrival", "status", "design")
_COLUMNS = tuple(dict.fromkeys((*_LEADING, "union", "cost_bound", "gap", "score", *DESIGN_COLUMNS)))


@dataclass(frozen=True, eq=False)
class FrontierPoint:
    """A design that no other design found beats in both cost and CVaR."""

    evaluation: Evaluation
    status: Status  # "optimal": no design of its topology with at most its CVaR is cheaper, but for the gap
    cost_bound: float  # on those designs
    gap: float  # between its cost and that bound, on the problem's scale
    beaten: bool = False  # by a known design of another topology, which need not be a point itself

    @property
    def design(self) -> Design:
        return self.evaluation.design


@dataclass(frozen=True, eq=False)
class Frontier:
    """The trade-off between expected cost and CVaR."""

    problem: Problem
    points: tuple[FrontierPoint, ...]  # by topology, the cheapest first
    finished: Mapping[Topology, bool]  # both ends and all the points that were asked for are proven
    tolerance: float
    seconds: float
    interrupted: bool
    diagnosis: Diagnosis | None  # where there is no point
    failures: tuple[str, ...] = ()  # why the search could not go on
    checkpoint: Checkpoint | None = None  # from which a later run can go on

    @property
    def proven(self) -> bool:
        return all(self.finished.values())

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each point. `union` marks those that no known design of any topology beats."""
        numbers: Counter[Topology] = Counter()
        rows = []
        for point, in_union in zip(self.points, self._in_union(), strict=True):
            topology = point.design.topology
            numbers[topology] += 1
            rows.append(
                {"topology": str(topology), "design": f"frontier/{topology}-{numbers[topology]:02}.json"}
                | {"union": in_union, "score": point.evaluation.score}
                | {name: getattr(point, name) for name in ("status", "cost_bound", "gap")}
                | describe(point.evaluation)
            )
        return pd.DataFrame(rows, columns=list(_COLUMNS)).astype({"union": bool})

    @property
    def union(self) -> pd.DataFrame:
        """The frontier over all topologies, the cheapest first. Of equal points the simplest stands."""
        return self.table[self.table["union"]].sort_values("expected_cost")

    def summary(self) -> str:
        """Say how far the frontier reaches, and whether it is proven."""
        lines = how_it_ended(self.interrupted, self.failures, "points")
        if not self.points:
            return "\n".join(lines + without_design(self.proven, self.diagnosis))
        union = self.union
        lines.append(f"Points: {len(self.points)}, of which {len(union)} on the union of the topologies.")
        for name, end in (("Cheapest", union.iloc[0]), ("Fastest", union.iloc[-1])):
            cost = Money.of(self.problem).daily(end["expected_cost"])
            share = (
                f", with {percent(end['on_time_share'])} on time"
                if self.problem.settings.has_promises
                else ""
            )
            lines.append(
                f"{name}: {end['topology']}, at an expected cost of {cost} "
                f"and a CVaR of {end['cvar_arrival']:.4g} hours{share}."
            )
        proof = f"Every point and both ends are proven, to a gap of {self.tolerance:g}."
        if unfinished := ", ".join(topology for topology, done in self.finished.items() if not done):
            worst = max(point.gap for point in self.points)
            proof = f"Not proven for {unfinished}: points may be missing, and the largest gap is {worst:.2g}."
        return "\n".join([*lines, *constraints_applied(self.problem), proof])

    def save(self, folder: str | Path) -> None:
        """Write frontier.csv, frontier_union.csv, frontier.json and each point's design."""
        files: dict[str, Content] = {"frontier.csv": self.table, "frontier_union.csv": self.union}
        files |= {name: point.design for name, point in zip(self.table["design"], self.points, strict=True)}
        record = {
            **{name: getattr(self, name) for name in ("proven", "interrupted", "tolerance", "seconds")},
            "failures": self.failures,
            "summary": self.summary(),
            **origin_of(self.problem),
            "tables": {"points": self.table.to_dict("list")},
        }
        saved, stale = checkpoint_files("frontier", Path(folder), self.checkpoint)
        write_record(Path(folder, RECORD), record, files | saved, stale)

    def __repr__(self) -> str:
        return f"Frontier({len(self.points)} points, proven={self.proven})"

    def _in_union(self) -> list[bool]:
        metrics = [point.evaluation.metrics for point in self.points]
        figures = np.array([(each.expected_cost, each.cvar_arrival) for each in metrics])
        marks = []
        for place, (cost, cvar) in enumerate(figures):
            as_good = (figures[:, 0] <= threshold(cost)) & (figures[:, 1] <= threshold(cvar))
            better = (figures * threshold(1.0) < (cost, cvar)).any(axis=1)
            beaten = self.points[place].beaten or (as_good & better).any()
            marks.append(not beaten and not as_good[:place].any())
        return marks


@none_is_default(but="points")
def frontier(
    problem: Problem,
    *,
    points: int | None = 10,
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
    presolve: bool = True,
    log: Log | None = None,
    stop: threading.Event | None = None,
) -> Frontier:
    """Trace expected cost against CVaR by epsilon constraints, within the problem's rules and limits.

    `points` is how many to find for each topology, both ends included; with None, every one. The weights
    and an own `extra_score` play no part. `log` gets a line of text after each solve.
    The other options are those of `solve`.
    """
    started, chosen = clock.now(), chosen_topologies(topologies)
    if points is not None and points < 2:
        raise InputError(f"points must be at least 2, for the two ends; found {points}.")
    problem = with_constraints(problem, constraints).without_extra_score()
    check_model_sizes(method, [problem.changed(weights=Weights(cvar=1.0))], chosen)
    with (
        open_engine(time_limit, tolerance, workers, executor, method, solver, presolve, stop) as engine,
        checkpointing("frontier", engine, problem, resume, checkpoint) as checkpointer,
    ):
        engine = engine.compiled_for(problem, chosen, reweighted=True)
        archive = Archive(enumerate_designs(checkpointer.problem), chosen)
        problem = archive.problem
        checkpointer.share(read_designs(problem, starts))
        search = FrontierSearch(engine, checkpointer, archive, chosen, points, log)
        search.run()
        found = []
        for topology in chosen:
            for known in search.points(topology):
                query = Query("cost", known.cvar)
                found.append(
                    FrontierPoint(
                        evaluation=next(filed_under(problem, known.evaluation(), [topology])),
                        status="feasible" if search.is_open(topology, query) else "optimal",
                        cost_bound=min(archive.bound(topology, query), known.cost),
                        gap=archive.gap(topology, query),
                        beaten=archive.is_beaten(known),
                    )
                )
        infeasible = all(archive.bound(topology, Query("cost", math.inf)) == math.inf for topology in chosen)
        diagnosis = None if found else diagnose(engine, problem, chosen, infeasible=infeasible)
    finished = {topology: search.is_finished(topology) for topology in chosen}
    seconds, interrupted = clock.now() - started, engine.request.stop.is_set()
    return Frontier(
        problem,
        tuple(found),
        finished,
        tolerance,
        seconds,
        interrupted,
        diagnosis,
        engine.failures,
        checkpointer.snapshot(),
    )


def load_frontier(folder: str | Path) -> SavedTables:
    """Read the frontier.json in a folder. Its table "points" is `Frontier.table`."""
    return read_tables(folder, RECORD, ("points",))
