"""`study`: four questions, each answered by a grid of instances, sizes, seeds and methods."""

import importlib.util
import itertools
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, get_args

import pandas as pd

from bmtd._version import __version__
from bmtd.core.arguments import none_is_default, several
from bmtd.core.errors import InputError
from bmtd.decision.engine import Method, chosen_topologies
from bmtd.decision.problems import load
from bmtd.io.output.folders import Content, claimed, replace_files
from bmtd.io.output.results import input_hash
from bmtd.solver.outcome import DEFAULT_TOLERANCE
from bmtd.studies.case import NOT_MEASURED, VALUES, Case, Row, as_table, by_case
from bmtd.studies.latex import tabular
from bmtd.studies.measurements import Measurements
from bmtd.studies.process import run_case, warm_up

Question = Literal["networks", "enumeration", "scenarios", "value"]
_METHODS = tuple(method for method in get_args(Method) if method != "enumeration")  # the exact ones


@dataclass(frozen=True)
class _Defaults:
    instances: tuple[str, ...]
    scenarios: tuple[int, ...] = ()  # the instance's own
    seeds: tuple[int, ...] = (0,)
    methods: tuple[str, ...] = _METHODS
    tolerance: float = DEFAULT_TOLERANCE
    fresh: int = 0


_DEFAULTS = {
    "networks": _Defaults(("cab10", "cab15", "cab20", "cab25")),
    "enumeration": _Defaults(("cab12",), seeds=(0, 1, 2, 3, 4), methods=("auto",), fresh=5000),
    "scenarios": _Defaults(("cab12",), scenarios=(30, 120, 480, 1200, 5000), tolerance=1e-3),
    "value": _Defaults(("cab12",), methods=("auto",)),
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
        """One row per case; for "value" per topology too, and for "enumeration" as means over the seeds."""
        if self.question == "value":
            shown = [name + end for name in VALUES for end in ("", "_is")] + ["perfect_information_low"]
            return self.table[["instance", "scenarios", "seed", "method", "topology", "score", *shown]]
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
    """Solve every combination in a fresh process, and write the table, plot and record to `out`.

    Cases that `out` already holds are not run again, unless they failed or were refused. What is left out
    takes the question's default.

    Args:
        question: "networks": how far do the methods get on each instance? "enumeration": what does the
            optimum gain over the heuristic? "scenarios": how do time, memory and gap grow with B? "value":
            what are the stochastic solution and perfect information worth?
        methods: Any of "auto", "decomposition" and "extensive".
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
        "value": question == "value",
    }
    chosen = _methods(several(methods) or defaults.methods, several(solvers))
    cases: list[Case] = []
    given: dict[str, int] = {}  # how many scenarios the instances without a history have
    settings = {**common, "version": __version__}
    for instance in dict.fromkeys(map(str, listed)):
        problem = load(instance, overrides=overrides)
        settings[f"the inputs of {instance}"] = input_hash(problem)[:16]
        counts, draws = scenarios or defaults.scenarios or [len(problem.scenarios)], seeds or defaults.seeds
        if problem.posterior is None:  # nothing is drawn, and there are only so many scenarios
            given[instance] = len(problem.scenarios)
            counts = scenarios or sorted({min(count, len(problem.scenarios)) for count in counts})
        grid = itertools.product(counts, [None] if problem.posterior is None else draws, chosen)
        base = Case(instance, **common)
        cases += [
            replace(base, scenarios=count, seed=seed, method=method, solver=solver)
            for count, seed, (method, solver) in dict.fromkeys(grid)
        ]
    with claimed(out):
        saved = Measurements(Path(out, f"study_{question}.json"), settings)
        if question == "scenarios":
            saved.check_prefixes()
            cases = _as_prefixes(cases, saved.samples, given)
        return _run(question, cases, saved, Path(out), say, stop or threading.Event())


def _as_prefixes(cases: list[Case], samples: dict[str, Any], given: Mapping[str, int]) -> list[Case]:
    """Give each instance one scale, that of its largest case, and each seed one sample.

    `samples` keeps both for a later call, which draws any further scenarios on to the end.
    """
    shared: list[Case] = []
    for instance, group in itertools.groupby(cases, lambda case: case.instance):
        own = list(group)
        most, first = max(case.scenarios or 0 for case in own), own[0]
        if instance not in samples:
            count = min(most, given.get(instance, most))
            scale = load(instance, scenarios=count, seed=first.seed, overrides=first.overrides).settings.scale
            samples[instance] = {"draws": [], "scale": scale.model_dump(mode="json", exclude_none=True)}
        draws, ranges = samples[instance]["draws"], samples[instance]["scale"]
        if instance not in given and most > max(draws, default=0):
            draws.append(most)
        overrides = {**first.overrides, **{f"scale.{name}": ends for name, ends in ranges.items()}}
        shared += [replace(case, overrides=overrides, draws=tuple(draws)) for case in own]
    return shared


def _run(
    question: Question,
    cases: list[Case],
    saved: Measurements,
    out: Path,
    say: Callable[[str], None],
    stop: threading.Event,
) -> Study:
    """Measure the cases that the folder does not hold yet, and save the table after each."""
    stem = f"study_{question}"

    def measured() -> pd.DataFrame:
        rows = [row for case in cases if case in saved for row in saved[case]]
        return as_table(rows, value=question == "value")

    def save(drawn: Mapping[str, Content]) -> None:
        files = {**drawn, "csv": measured(), "json": saved.text()}
        stale = [f"{stem}.{ending}" for ending in ("png", "pdf", "tex")]
        replace_files(out, {f"{stem}.{ending}": content for ending, content in files.items()}, stale)

    waiting = [case for case in cases if not saved.is_done(case)]
    if len(waiting) < len(cases):
        say(f"Continuing: {len(cases) - len(waiting)} of {len(cases)} cases are done.")
    if any(case.method != "extensive" for case in waiting):
        warm_up(stop)
    complete = True
    for number, case in enumerate(waiting, start=len(cases) - len(waiting) + 1):
        say(f"Case {number} of {len(cases)}: {case}")
        if not (complete := bool(rows := run_case(case, stop))):
            break
        saved[case] = rows
        save({})
        say(f"  {_in_words(rows)}")
    failed = [case for case in cases if case in saved and any(r["status"] == "failed" for r in saved[case])]
    failures = tuple(f"{case}: {saved[case][0]['note']}" for case in failed)
    found = Study(question, measured(), complete, failures)
    if len(found.table):
        save({**_plots(question, found.table), "tex": tabular(found.overview, found.table)})
    return found


def _methods(methods: Sequence[str], solvers: Sequence[str]) -> list[tuple[Method, str]]:
    """Return each case's method and solver."""
    if unknown := set(methods) - set(_METHODS):
        raise InputError(f'Unknown method "{min(unknown)}". Choose from {", ".join(_METHODS)}.')
    if solvers and "extensive" not in methods:
        raise InputError(f'The solver "{solvers[0]}" needs the method "extensive".')
    names = solvers or ["highs", *(["scip"] if importlib.util.find_spec("pyscipopt") else [])]
    chosen = [method for method in _METHODS if method in methods]
    return [(method, name) for method in chosen for name in (names if method == "extensive" else ["highs"])]


def _in_words(rows: list[Row]) -> str:
    first = rows[0]
    if missed := [row["status"] for row in rows if row["status"] in NOT_MEASURED]:
        return f"{missed[0]}: {first['note']}"
    proven = sum(row["status"] in ("optimal", "infeasible") for row in rows)
    return f"{proven} of {len(rows)} topologies proven, {first['seconds']:.1f} s, {first['peak_mb']:,} MB"


def _plots(question: Question, table: pd.DataFrame) -> dict[str, Content]:
    from bmtd.report.export import rendered
    from bmtd.studies import figures

    if question == "enumeration":
        figure = figures.gains(table)
    elif question == "value":
        figure = figures.values(table)
    else:
        figure = figures.effort(table, "instance" if question == "networks" else "scenarios")
    return {ending: rendered(figure.axes[0], ending, 130) for ending in ("png", "pdf")}
