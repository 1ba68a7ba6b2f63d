"""`roadmap`: which hub opens or closes in which year."""

import math
import threading
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from itertools import pairwise

from bmtd.core.arguments import none_is_default
from bmtd.core.errors import InputError
from bmtd.core.evaluator import evaluate
from bmtd.core.problem import Problem
from bmtd.core.settings import Weights
from bmtd.decision import clock
from bmtd.decision.engine import (
    Log,
    Method,
    check_model_sizes,
    chosen_topologies,
    open_engine,
    with_constraints,
)
from bmtd.decision.numbers import number, percent
from bmtd.decision.result_files import Source, read_designs, with_today
from bmtd.decision.roadmap.finance import Finance
from bmtd.decision.roadmap.result import Roadmap
from bmtd.decision.roadmap.search import RoadmapSearch
from bmtd.formulation.user_code import Constraints
from bmtd.solver.enumeration import enumerate_designs
from bmtd.solver.outcome import DEFAULT_TOLERANCE, gap

_QUIET_SECONDS = 5.0  # between two lines of progress


@none_is_default()
def roadmap(
    years: Mapping[int, Problem],
    *,
    today: Source | None = None,
    topologies: str | Iterable[str] | None = None,
    constraints: Constraints | None = None,
    time_limit: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    workers: int | None = None,
    executor: Executor | None = None,
    method: Method = "auto",
    starts: Source | Iterable[Source] | None = None,
    log: Log | None = None,
    stop: threading.Event | None = None,
) -> Roadmap:
    """Choose a design for each year, at the lowest present value of all costs and one-off sums.

    `years` has each year's problem, as `load_years` gives them. Today's network, the one-off sums and the
    discount rate are the first year's. `log` gets a line on the best present value and its bound now and
    then. The other options are those of `solve`.
    """
    started, chosen = clock.now(), chosen_topologies(topologies)
    first = _first(years)
    problems = [
        with_constraints(with_today(daily(each), today or first.today), constraints)
        for each in years.values()
    ]
    if not all(each.only_cost for each in (*years.values(), *problems)):
        raise InputError(
            "A roadmap adds up money, so it needs a score in which only cost counts. Set cost = 1 alone in "
            "[weights], and ask for service by the limits of [risk]."
        )
    if first.awaits_today and today is None:
        raise InputError(
            "A roadmap begins from today's network. Add [today] to the instance, or give --today."
        )
    finance = Finance.of(first, problems[0].today)
    check_model_sizes(method, problems, chosen)
    with open_engine(time_limit, tolerance, workers, executor, method, "highs", True, stop) as engine:
        engine = engine.compiled_for(problems[0], chosen)
        search = RoadmapSearch(engine, problems, finance, chosen, _Progress(log))
        search.offer([*filter(None, [problems[0].today]), *read_designs(problems[0], starts)])
        for year, problem in enumerate(problems):
            if not engine.request.expired or year in search.lacking():
                search.offer(enumerate_designs(problem).starts)
        search.run()
    calendar = list(years)
    return Roadmap(
        problem=first,
        finance=finance,
        topologies=chosen,
        years=tuple(calendar),
        evaluations=tuple(search.best()[1]),
        today=tuple(evaluate(each, each.today) for each in problems if each.today),
        floor=search.bound(),
        lacking={calendar[year]: proven for year, proven in search.lacking().items()},
        tolerance=tolerance,
        seconds=clock.now() - started,
        interrupted=engine.request.stop.is_set(),
        failures=engine.failures,
        warnings=tuple(_warnings(years)),
    )


def daily(problem: Problem) -> Problem:
    """Return the problem without its one-off sums, and with the cost of a day as its score."""
    costs = {"opening_once": 0.0, "closing_once": 0.0}
    return problem.changed(costs=costs, weights=Weights(cost=1.0), scale={"cost": (0.0, 1.0)})


def _first(years: Mapping[int, Problem]) -> Problem:
    if not isinstance(years, Mapping) or not years:
        raise InputError("years: expected a dict with a problem for each year, as bmtd.load_years gives.")
    for (year, problem), (following, later) in pairwise(years.items()):
        if following != year + 1:
            raise InputError(f"years has {following} after {year}. Give every year, in order.")
        if any(
            getattr(problem.network, key) != getattr(later.network, key) for key in ("nodes", "candidates")
        ):
            raise InputError(f"The years {year} and {following} differ in their nodes or candidate hubs.")
    return next(iter(years.values()))


def _warnings(years: Mapping[int, Problem]) -> Iterable[str]:
    """Say each once, with the first year that it holds for."""
    first: dict[str, int] = {}
    for year, problem in years.items():
        first = dict.fromkeys(problem.provenance.get("warnings", ()), year) | first
    return (f"Check {year}: {text}" for text, year in sorted(first.items(), key=lambda each: each[1]))


class _Progress:
    def __init__(self, log: Log | None) -> None:
        self._log, self._line, self._when = log, "", -math.inf

    def __call__(self, value: float, bound: float) -> None:
        line = "no roadmap yet"
        if value < math.inf:
            bound = min(bound, value)
            line = f"present value {number(value)}  bound {number(bound)}  gap {percent(gap(value, bound))}"
        if self._log is not None and line != self._line and time.monotonic() >= self._when + _QUIET_SECONDS:
            self._line, self._when = line, time.monotonic()
            self._log(line)
