"""`sensitivity`: the choice under other weights, where it changes, and the regret of keeping one design."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bmtd.core.arguments import none_is_default
from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.decision import clock
from bmtd.decision.checkpointing import Folder, checkpointing
from bmtd.decision.comparison import DESIGN_COLUMNS, describe, in_words, is_proven, lowest_score
from bmtd.decision.diagnosis import Diagnosis, diagnose_outcomes, without_design
from bmtd.decision.engine import (
    Log,
    Method,
    Outcomes,
    check_model_sizes,
    chosen_topologies,
    constraints_applied,
    how_it_ended,
    open_engine,
    with_constraints,
)
from bmtd.decision.result_files import Source, read_designs, read_one_design
from bmtd.decision.resuming import checkpoint_files
from bmtd.decision.sensitivity.preferences import (
    WEIGHTS,
    Preferences,
    Profiles,
    as_vector,
    factors,
    preferences,
    unweighted,
)
from bmtd.decision.sensitivity.search import solve_profiles
from bmtd.formulation.user_code import Constraints
from bmtd.io.output.folders import Content
from bmtd.io.output.results import SavedTables, origin_of, read_tables, write_record
from bmtd.solver.outcome import DEFAULT_TOLERANCE, gap
from bmtd.solver.parallel.checkpoint import Checkpoint

RECORD = "sensitivity.json"
KEPT = "kept"  # the label of the design that the user gave
_SWITCHES_TOLD = 10
_FILES = {
    "choices": "sensitivity.csv",
    **{name: f"sensitivity_{name}.csv" for name in ("designs", "regret", "switches", "topologies")},
}


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The best design under each profile of weights. Scores share the problem's scale."""

    problem: Problem
    preferences: Preferences
    outcomes: Mapping[str, Outcomes]  # by profile
    kept: Design | None
    tolerance: float
    seconds: float
    interrupted: bool
    diagnosis: Diagnosis | None  # where there is no design
    failures: tuple[str, ...] = ()  # why the search could not go on
    checkpoint: Checkpoint | None = None  # from which a later run can go on

    @cached_property
    def choices(self) -> dict[str, Evaluation]:
        """The selected design of each profile, scored under that profile."""
        selected = {name: lowest_score(each, self.tolerance) for name, each in self.outcomes.items()}
        found = {
            name: self.outcomes[name][topology].evaluation for name, topology in selected.items() if topology
        }
        return {name: evaluation for name, evaluation in found.items() if evaluation}

    @property
    def proven(self) -> bool:
        """Every profile's design is optimal, and its choice of topology proven."""
        return bool((self.table["proven"] & (self.table["status"] == "optimal")).all())

    @cached_property
    def labelled(self) -> dict[str, Design]:
        """The distinct selected designs as D1, D2, …, and the one to keep as "kept"."""
        distinct: dict[object, Design] = {}
        for choice in self.choices.values():
            distinct.setdefault(choice.design.key, choice.design)
        labelled = {f"D{number}": design for number, design in enumerate(distinct.values(), start=1)}
        return labelled if self.kept is None else labelled | {KEPT: self.kept}

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each profile: its weights and its choice. `bound` holds for all topologies."""
        rows = []
        for name, outcomes in self.outcomes.items():
            choice, bound = self.choices.get(name), min(each.floor for each in outcomes.values())
            topology = choice.design.topology if choice else None
            nothing = "infeasible" if bound == np.inf else "unknown"
            rows.append(
                {
                    "profile": name,
                    **{f"{key}_weight": weight for key, weight in self.preferences.weights[name]},
                    "topology": topology and str(topology),
                    "design": self._label(name),
                    "status": outcomes[topology].status if topology else nothing,
                    "proven": is_proven(outcomes, topology, self.tolerance),
                    "score": choice.score if choice else np.nan,
                    "bound": bound if np.isfinite(bound) else np.nan,
                    "gap": gap(choice.score, bound) if choice and np.isfinite(bound) else np.nan,
                    **describe(choice),
                }
            )
        return pd.DataFrame(rows)

    @cached_property
    def regret(self) -> pd.DataFrame:
        """For each design and profile, how much higher the design scores than the best one found."""
        lowest = {name: self._scores[label, name] for name in self.outcomes if (label := self._label(name))}
        rows = [
            (label, profile, score, max(score - lowest[profile], 0.0) if profile in lowest else np.nan)
            for (label, profile), score in self._scores.items()
        ]
        return pd.DataFrame(rows, columns=["design", "profile", "score", "regret"])

    @cached_property
    def designs(self) -> pd.DataFrame:
        """One row for each of `labelled`: how often it is chosen, and its largest and mean regret."""
        rows = []
        for label, design in self.labelled.items():
            found, regret = (
                evaluate(self.problem, design),
                self.regret["regret"][self.regret["design"] == label],
            )
            chosen = sum(choice.design.key == design.key for choice in self.choices.values())
            head = label, str(design.topology), f"sensitivity/{label}.json", found.feasible, chosen
            rows.append((*head, regret.max(), regret.mean(), *describe(found).values()))
        head_columns = ["design", "topology", "file", "feasible", "chosen", "max_regret", "mean_regret"]
        return pd.DataFrame(rows, columns=[*head_columns, *DESIGN_COLUMNS]).astype({"feasible": bool})

    @cached_property
    def switches(self) -> pd.DataFrame:
        """The neighbouring profiles whose choices differ, and the weights between them at which the two tie.

        A third design may be better than both there; a finer grid shows it.
        """
        rows = []
        for start, end in self.preferences.neighbours:
            old, new = self._label(start), self._label(end)
            if old is None or new is None or old == new:
                continue
            lead = max(self._scores[new, start] - self._scores[old, start], 0.0)
            lag = max(self._scores[old, end] - self._scores[new, end], 0.0)
            way = lead / (lead + lag) if lead + lag else 0.5  # a design's score is linear in the weights
            first, second = (as_vector(self.preferences.weights[name]) for name in (start, end))
            rows.append((start, end, old, new, way, *((1 - way) * first + way * second)))
        columns = ["from_profile", "to_profile", "from_design", "to_design", "share_of_way"]
        return pd.DataFrame(rows, columns=[*columns, *(f"{key}_weight" for key in WEIGHTS)])

    @property
    def topologies(self) -> pd.DataFrame:
        """Every topology's outcome under every profile."""
        rows = [
            (name, str(topology), each.status, each.score, each.bound, each.gap)
            for name, outcomes in self.outcomes.items()
            for topology, each in outcomes.items()
        ]
        return pd.DataFrame(rows, columns=["profile", "topology", "status", "score", "bound", "gap"])

    def summary(self) -> str:
        """Say where the choice changes, and which design is the safest to keep."""
        lines = how_it_ended(self.interrupted, self.failures, "designs")
        if not self.choices:
            infeasible = set(self.table["status"]) == {"infeasible"}
            return "\n".join(lines + without_design(infeasible, self.diagnosis))
        count, designs = len(self.labelled.keys() - {KEPT}), self.designs.set_index("design")
        chosen = "One design is" if count == 1 else f"{count} designs are"
        lines.append(f"{chosen} chosen over {len(self.outcomes)} sets of weights.")
        lines += constraints_applied(self.problem) + _lopsided(self.problem, self.preferences)
        for start, end, old, new, way, *_ in self.switches[:_SWITCHES_TOLD].itertuples(index=False):
            lines.append(f"From {start} to {end}, {old} gives way to {new}; they tie {way:.0%} of the way.")
        if len(self.switches) > _SWITCHES_TOLD:
            lines.append(f"The table of switches has all {len(self.switches)}.")
        worst = designs["max_regret"]
        safest = str(worst[designs["feasible"]].idxmin())
        described = in_words(evaluate(self.problem, self.labelled[safest]))
        lines.append(f"Safest to keep: {safest}, {described}. Its regret is at most {worst[safest]:.6f}.")
        if self.kept is not None:
            fault = "" if designs["feasible"][KEPT] else " It is not feasible."
            lines.append(f"The given design's regret is at most {worst[KEPT]:.6f}.{fault}")
        if self.proven:
            return "\n".join([*lines, f"Every choice is proven optimal, to a gap of {self.tolerance:g}."])
        return "\n".join([*lines, "Not every choice is proven, so the true regrets may be larger."])

    def save(self, folder: str | Path) -> None:
        """Write sensitivity.csv, the other tables, sensitivity.json and each design."""
        tables = {name: getattr(self, "table" if name == "choices" else name) for name in _FILES}
        files: dict[str, Content] = {_FILES[name]: table for name, table in tables.items()}
        files |= dict(zip(self.designs["file"], self.labelled.values(), strict=True))
        record = {
            **{name: getattr(self, name) for name in ("proven", "interrupted", "tolerance", "seconds")},
            "failures": self.failures,
            "summary": self.summary(),
            **origin_of(self.problem),
            "tables": {name: table.to_dict("list") for name, table in tables.items()},
        }
        saved, stale = checkpoint_files("sensitivity", Path(folder), self.checkpoint)
        write_record(Path(folder, RECORD), record, files | saved, stale)

    def __repr__(self) -> str:
        return f"Sensitivity({len(self.outcomes)} profiles, proven={self.proven})"

    def _label(self, profile: str) -> str | None:
        if (choice := self.choices.get(profile)) is None:
            return None
        return next(label for label, design in self.labelled.items() if design.key == choice.design.key)

    @cached_property
    def _scores(self) -> dict[tuple[str, str], float]:
        problem = unweighted(self.problem)
        parts = {label: as_vector(evaluate(problem, design).parts) for label, design in self.labelled.items()}
        vectors = {
            profile: factors(problem, weights) for profile, weights in self.preferences.weights.items()
        }
        return {(label, name): float(parts[label] @ vectors[name]) for name in vectors for label in parts}


@none_is_default()
def sensitivity(
    problem: Problem,
    *,
    profiles: Profiles | None = None,
    grid: int | None = None,
    vary: Sequence[str] = ("cost", "cvar"),
    keep: Source | None = None,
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
) -> Sensitivity:
    """Solve again under other weights, by default the paper's five profiles, and under the problem's own.

    Args:
        profiles: Weights by name, such as {"green": {"cost": 0.5, "emission": 0.5}}. One not listed is 0.
        grid: Give each weight in `vary` this many levels. Their sum and the other weights stay as they are.
        keep: A design whose regret to show beside that of the selected ones.
        log: Called with a line of text after each solve.

    The other options are those of `solve`.
    """
    started, chosen = clock.now(), chosen_topologies(topologies)
    wanted = preferences(problem.settings.weights, profiles, grid, vary)
    problem = with_constraints(problem, constraints)
    check_model_sizes(method, (problem.changed(weights=each) for each in wanted.weights.values()), chosen)
    with (
        open_engine(time_limit, tolerance, workers, executor, method, solver, presolve, stop) as engine,
        checkpointing("sensitivity", engine, problem, resume, checkpoint) as checkpointer,
    ):
        problem = checkpointer.problem
        engine = engine.compiled_for(problem, chosen, reweighted=True)
        if log is not None:
            for caution in _lopsided(problem, wanted):
                log(caution)
        kept = None if keep is None else read_one_design(problem, keep).design
        given = [*read_designs(problem, starts), *filter(None, [kept])]
        outcomes = solve_profiles(engine, checkpointer, wanted.weights, chosen, given, log)
        every = [each for found in outcomes.values() for each in found.values()]
        diagnosis = diagnose_outcomes(engine, problem, chosen, every)
    seconds, interrupted = clock.now() - started, engine.request.stop.is_set()
    return Sensitivity(
        problem,
        wanted,
        outcomes,
        kept,
        tolerance,
        seconds,
        interrupted,
        diagnosis,
        engine.failures,
        checkpointer.snapshot(),
    )


def _lopsided(problem: Problem, wanted: Preferences) -> list[str]:
    """Say so if the profiles set money, unscaled, against criteria that range from 0 to 1."""
    settings = problem.settings
    mixes = any(each.cost and not each.only_cost for each in wanted.weights.values())
    if not (mixes and settings.weights.only_cost and settings.scale.cost == (0, 1)):
        return []
    return [
        "scale.cost = [0, 1] leaves cost in its own units, where it may outweigh all else in every profile. "
        "To weigh the criteria evenly, take that line out of [scale], or give a range of costs."
    ]


def load_sensitivity(folder: str | Path) -> SavedTables:
    """Read the sensitivity.json in a folder. Its table "choices" is `Sensitivity.table`."""
    return read_tables(folder, RECORD, tuple(_FILES))
