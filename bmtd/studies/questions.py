"""`study`: three questions, each answered by a grid of instances, sizes, seeds and methods."""

import importlib.util
import itertools
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from bmtd._version import __version__
from bmtd.core.arguments import none_is_default, several
from bmtd.core.errors import InputError
from bmtd.decision.engine import chosen_topologies
from bmtd.decision.problems import load
from bmtd.io.output.folders import Content, claimed, replace_files
from bmtd.io.output.results import input_hash
from bmtd.solver.outcome import DEFAULT_TOLERANCE
from bmtd.studies.case import NOT_MEASURED, Case, Row, as_table, by_case
from bmtd.studies.measurements import Measurements
from bmtd.studies.process import run_case, warm_up

Question = Literal["networks", "enumeration", "scenarios"]


@dataclass(frozen=True)
class _Defaults:
    instances: tuple[str, ...]
    scenarios: tuple[int, ...] = ()  # the instance's own
    seeds: tuple[int, ...] = (0,)
    methods: tuple[str, ...] = ("auto", "extensive")
    tolerance: float = DEFAULT_TOLERANCE
    fresh: int = 0


_DEFAULTS = {
    "networks": _Defaults(("cab10", "cab15", "cab20", "cab25")),
    "enumeration": _Defaults(("cab12",), seeds=(0, 1, 2, 3, 4), methods=("auto",), fresh=5000),
    "scenarios": _Defaults(("cab12",), scenarios=(30, 120, 480, 1200, 5000), tolerance=1e-3),
}


@dataclass(frozen=True, eq=False)
class Study:
    """What a study measured."""

    question: Question
    table: pd.DataFrame  # one row per case and topology
    complete: bool  # False if it was stopped; the same call continues it
    failures: tuple[str, ...] = ()  # each case that failed, and why; the same call tries them again

    @property
    def overview(self) -> pd.DataFrame:
        """One row per case or, for "enumeration", the means over the seeds for each topology."""
        if self.question != "enumeration":
            return by_case(self.table)
        groups = self.table.groupby(["instance", "scenarios", "method", "topology"], sort=False)
        return groups[["score", "gap", "enumeration_score", "gain", "fresh_gain"]].mean().reset_index()


@none_is_default()
def study(
    question: Question,
    instances: str | Path | Sequence[str | Path] = (),
    *,
    out: str | Path,
    scenarios: int | Sequence[int] = (),
    seeds: int | Sequence[int] = (),
    methods: str | Sequence[str] = (),
    solvers: str | Sequence[str] = (),
    topologies: str | Sequence[str] | None = None,
    time_limit: float = Case.time_limit,
    tolerance: float | None = None,
    workers: int | None = None,
    fresh: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    log: Callable[[str], None] | None = None,
    stop: threading.Event | None = None,
) -> Study:
    """Solve every combination in a fresh process, and write study_QUESTION.csv, .png and .json to `out`.

    Cases that `out` already holds are not run again, unless they failed or were refused. What is left out
    takes the question's default.

    Args:
        question: "networks": how far do the methods get on each instance? "enumeration": what does the
            optimum gain over the heuristic? "scenarios": how do time, memory and gap grow with B?
        methods: "auto", "extensive" or both.
        solvers: For "extensive"; by default HiGHS and, where it is installed, SCIP.
        time_limit: Seconds for each solve.
        fresh: How many new scenarios to score the designs on.
        log: Called with a line of text as each case starts and ends.
    """
    if question not in _DEFAULTS:
        raise InputError(f'Unknown question "{question}". Choose from {", ".join(_DEFAULTS)}.')
    defaults, say = _DEFAULTS[question], log or (lambda _: None)
    listed, scenarios, seeds = several(instances) or defaults.instances, several(scenarios), several(seeds)
    common: dict[str, Any] = {
        "overrides": dict(overrides or {}),
        "topologies": chosen_topologies(topologies),
        "time_limit": time_limit,
        "tolerance": defaults.tolerance if tolerance is None else tolerance,
        "workers": workers,
        "fresh": defaults.fresh if fresh is None else fresh,
    }
    chosen = _solvers(several(methods) or defaults.methods, several(solvers))
    cases: list[Case] = []
    settings = {**common, "version": __version__}
    for instance in dict.fromkeys(map(str, listed)):
        problem = load(instance, overrides=overrides)
        settings[f"the inputs of {instance}"] = input_hash(problem)[:16]
        counts, draws = scenarios or defaults.scenarios or [len(problem.scenarios)], seeds or defaults.seeds
        if problem.posterior is None:  # nothing is drawn, and there are only so many scenarios
            counts = scenarios or sorted({min(count, len(problem.scenarios)) for count in counts})
        grid = itertools.product(counts, [None] if problem.posterior is None else draws, chosen)
        base = Case(instance, **common)
        cases += [
            replace(base, scenarios=count, seed=seed, solver=name)
            for count, seed, name in dict.fromkeys(grid)
        ]
    with claimed(out):
        return _run(question, cases, settings, Path(out), say, stop or threading.Event())


def _run(
    question: Question,
    cases: list[Case],
    settings: Mapping[str, Any],
    out: Path,
    say: Callable[[str], None],
    stop: threading.Event,
) -> Study:
    """Measure the cases that the folder does not hold yet, and save the table after each."""
    stem = f"study_{question}"
    saved = Measurements(out / f"{stem}.json", settings)

    def measured() -> pd.DataFrame:
        return as_table([row for case in cases if case in saved for row in saved[case]])

    def save(plot: Mapping[str, Content]) -> None:
        files = {**plot, f"{stem}.csv": measured(), f"{stem}.json": saved.text()}
        replace_files(out, files, [f"{stem}.png"])

    waiting = [case for case in cases if not saved.is_done(case)]
    if len(waiting) < len(cases):
        say(f"Continuing: {len(cases) - len(waiting)} of {len(cases)} cases are done.")
    if any(case.solver is None for case in waiting):
        warm_up(stop)
    complete = True
    for number, case in enumerate(waiting, start=len(cases) - len(waiting) + 1):
        say(f"Case {number} of {len(cases)}: {case}")
        if not (complete := bool(rows := run_case(case, stop))):
            break
        saved[case] = rows
        save({})
        say(f"  {_in_words(rows)}")
    if len(table := measured()):
        save({f"{stem}.png": _plot(question, table)})
    failed = [case for case in cases if case in saved and any(r["status"] == "failed" for r in saved[case])]
    return Study(question, table, complete, tuple(f"{case}: {saved[case][0]['note']}" for case in failed))


def _solvers(methods: Sequence[str], solvers: Sequence[str]) -> list[str | None]:
    """Return each case's `solver`, where None is the tuned method."""
    if unknown := set(methods) - {"auto", "extensive"}:
        raise InputError(f'Unknown method "{min(unknown)}". Choose from auto, extensive.')
    if solvers and "extensive" not in methods:
        raise InputError(f'The solver "{solvers[0]}" needs the method "extensive".')
    names = solvers or ["highs", *(["scip"] if importlib.util.find_spec("pyscipopt") else [])]
    return [*([None] if "auto" in methods else []), *(names if "extensive" in methods else [])]


def _in_words(rows: list[Row]) -> str:
    first = rows[0]
    if missed := [row["status"] for row in rows if row["status"] in NOT_MEASURED]:
        return f"{missed[0]}: {first['note']}"
    proven = sum(row["status"] in ("optimal", "infeasible") for row in rows)
    return f"{proven} of {len(rows)} topologies proven, {first['seconds']:.1f} s, {first['peak_mb']:,} MB"


def _plot(question: Question, table: pd.DataFrame) -> bytes:
    from bmtd.report.export import rendered
    from bmtd.studies import figures

    if question == "enumeration":
        return rendered(figures.gains(table).axes[0], "png", 130)
    across = "instance" if question == "networks" else "scenarios"
    return rendered(figures.effort(table, across).axes[0], "png", 130)
