"""`bmtd.timetable`: the plan, today's network and the plan's rivals, each as operated."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmtd.core.arguments import none_is_default
from bmtd.core.errors import InputError
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios
from bmtd.decision.money import Money
from bmtd.decision.plan.files import add_sheets
from bmtd.decision.result_files import Source, fitting, read_one_design
from bmtd.decision.timetable import RECORD
from bmtd.decision.timetable.search import cheapest, find_timetable
from bmtd.decision.timetable.sheets import timetable_sheets
from bmtd.decision.timetable.words import Network, findings
from bmtd.io.formats.designs import design_text
from bmtd.io.limits import check_size
from bmtd.io.output.files import Verbatim
from bmtd.io.output.folders import Content
from bmtd.io.output.results import origin_of, write_record
from bmtd.solver.enumeration import with_default_scale

_TUNING_DAYS = 240  # drawn beside the instance's own, so that departures do not fit those alone
_MOST_CELLS = 5_000_000  # scenarios times nodes squared, of a draw whose size nobody chose
_FRESH, _MOST_VEHICLES = 500, 20_000


@dataclass(frozen=True, eq=False)
class Timetable:
    """A plan's departures, and what it costs and how it serves when it runs by them."""

    plan: Network
    today: Network | None
    alternatives: tuple[Network, ...]  # on other hubs
    shift: float  # hours of driving

    @property
    def cost(self) -> float:
        """The expected cost of a day as operated."""
        return self.plan.operated.cost

    @property
    def on_time_share(self) -> float | None:
        """As operated; None without a promise."""
        return self.plan.operated.on_time_share

    @property
    def keeps_promise(self) -> bool:
        """The on-time share as operated is at least `min_on_time_share`."""
        return self.plan.operated.keeps_promise

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each scheduled vehicle and each empty run, with its hours and its mean load."""
        runs = self.plan.operated.runs
        return runs.assign(past_shift=runs["slow_drive"] > self.shift)

    @property
    def misses(self) -> pd.DataFrame:
        """The pairs with late parcels, and how many are late by the `road`, by `sorting` and by `waiting`."""
        return self.plan.operated.misses

    @property
    def table(self) -> pd.DataFrame:
        """A row for the plan, today's network and each alternative: planned, operated and on fresh days."""
        named = {"plan": self.plan, "today": self.today}
        named |= {f"alternative {n}": each for n, each in enumerate(self.alternatives, start=1)}
        rows = [{"network": name, **each.figures()} for name, each in named.items() if each]
        return pd.DataFrame([row | {"hubs": "|".join(row["hubs"])} for row in rows])

    def summary(self) -> str:
        """Say what the plan costs and how it serves as operated, beside today's network and its rivals."""
        return "\n".join(findings(self.plan, self.today, self.alternatives, self.runs, self.shift))

    def save(self, folder: str | Path) -> None:
        """Write timetable.json and its tables, and add the dispatchers' sheets to the folder's plan.xlsx."""
        folder, operated = Path(folder), self.plan.operated
        files: dict[str, Content] = {"timetable.csv": self.runs, "timetable_misses.csv": self.misses}
        tables = {"runs": self.runs, "misses": self.misses, "queues": operated.queues}
        record = {
            **_record(self.plan),
            "today": self.today and _record(self.today),
            "alternatives": [_record(each) for each in self.alternatives],
            "summary": self.summary(),
            "shift": self.shift,
            **origin_of(operated.problem),
            "tables": {name: Verbatim(_columns(table)) for name, table in tables.items()},
        }
        write_record(folder / RECORD, record, files)
        add_sheets(
            folder, timetable_sheets(operated.problem, self.table, self.runs, self.misses, self.summary())
        )

    def __repr__(self) -> str:
        return f"Timetable(cost={Money().figure(self.cost)}, on_time_share={self.on_time_share})"


@none_is_default()
def timetable(
    problem: Problem,
    design: Source,
    *,
    fresh: int | Scenarios | None = None,
    alternatives: int = 2,
    shift: float = 9.0,
    log: Callable[[str], None] | None = None,
) -> Timetable:
    """Choose departures and vehicles for a design, and for today's network, and replay every scenario.

    Where `design` is a solve's folder, its best `alternatives` on other hubs get a timetable too. All are
    tested on `fresh` scenarios: those given, or so many from the posterior, by default 500. `shift` is the
    most hours that a driver may drive.
    """
    if problem.settings.vehicles is None:
        raise InputError("A timetable needs vehicles: add [vehicles], with their capacity and cost.")
    if not 0 < shift < np.inf:
        raise InputError(f"shift is {shift}, and must be a number of hours above 0.")
    for name, count in (
        ("alternatives", alternatives),
        ("fresh", 0 if isinstance(fresh, Scenarios) else fresh),
    ):
        if count is not None and (not isinstance(count, int | np.integer) or count < 0):
            raise InputError(f"{name} is {count!r}, and must be a whole number, 0 or more.")
    problem = with_default_scale(problem)
    chosen = read_one_design(problem, design)
    more_days, fresh_days = _draws(problem, fresh)

    def run(name: str, planned: Evaluation) -> Network:
        best, bound = cheapest(problem, planned.design)
        if (count := sum((best.design.vehicles or {}).values())) > _MOST_VEHICLES:
            raise InputError(
                f"The {name} needs {count:,} vehicles, and a timetable can have {_MOST_VEHICLES:,}. "
                "Check vehicles.capacity."
            )
        if log is not None:
            log(f"Choosing departures for the {name}.")
        operated = find_timetable(problem, planned.design, more_days)
        return Network(planned, operated, bound, operated.on(fresh_days) if fresh_days else None)

    return Timetable(
        run("plan", chosen),
        run("network of today", evaluate(problem, problem.today)) if problem.today else None,
        tuple(run("next alternative", each) for each in _rivals(problem, design, chosen)[:alternatives]),
        float(shift),
    )


def _draws(problem: Problem, fresh: int | Scenarios | None) -> tuple[Scenarios | None, Scenarios | None]:
    """Return more days to tune on, and the fresh ones, which nothing is tuned on."""
    given = fresh if isinstance(fresh, Scenarios) else None
    if problem.posterior is None:
        if fresh and given is None:
            raise InputError("Fresh scenarios cannot be drawn, since the instance has no history.")
        return None, given
    most = max(_MOST_CELLS // problem.network.size**2, 30)
    seeds = np.random.SeedSequence([problem.seed or 0, 1]).generate_state(2).tolist()
    more = (
        problem.posterior.sample(min(_TUNING_DAYS, most), seeds[0]) if problem.promise is not None else None
    )
    if isinstance(fresh, Scenarios) or fresh == 0:
        return more, given
    check_size("fresh", problem.network.size, count := fresh or min(_FRESH, most))
    return more, problem.posterior.sample(count, seeds[1])


def _rivals(problem: Problem, source: Source, chosen: Evaluation) -> list[Evaluation]:
    """Return a solve's best feasible design on each other set of hubs, the best first."""
    if not isinstance(source, str | os.PathLike) or not (folder := Path(source)).is_dir():
        return []
    names = [f"designs/{path.name}" for path in sorted(folder.glob("designs/*.json"))]
    best = {frozenset(chosen.design.capacity): chosen}
    for each in sorted(fitting(problem, folder, names).values(), key=lambda each: each.score):
        if each.feasible:
            best.setdefault(frozenset(each.design.capacity), each)
    return list(best.values())[1:]


def _record(network: Network) -> dict[str, Any]:
    operated = network.operated
    return network.figures() | {"costs": operated.costs, "design": Verbatim(design_text(operated.design))}


def _columns(table: pd.DataFrame) -> str:
    return json.dumps(table.astype(object).where(table.notna(), None).to_dict("list"), ensure_ascii=False)
