"""What `solve` returns, and what of it is saved."""

import heapq
import html
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from bmtd.core.design import Design
from bmtd.core.errors import OUT_OF_MEMORY
from bmtd.core.evaluator import Evaluation, Metrics, evaluate
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.decision import comparison
from bmtd.decision.changes import Changes
from bmtd.decision.comparison import DESIGN_COLUMNS, describe, in_words
from bmtd.decision.diagnosis import Diagnosis, without_design
from bmtd.decision.engine import Method, constraints_applied, how_it_ended
from bmtd.decision.money import Money
from bmtd.decision.plan import words
from bmtd.decision.plan.files import plan_files, plan_record
from bmtd.decision.plan.tables import Plan
from bmtd.decision.result_files import FINISHED, SELECTED, write_result
from bmtd.decision.resuming import checkpoint_files
from bmtd.decision.saving import Rerouting, Saving, split
from bmtd.io.formats.designs import design_text
from bmtd.io.formats.geojson import design_to_geojson
from bmtd.io.output.files import Verbatim
from bmtd.io.output.folders import Content
from bmtd.io.output.results import origin_of
from bmtd.solver.enumeration import Enumeration
from bmtd.solver.outcome import Outcome
from bmtd.solver.parallel import memory
from bmtd.solver.parallel.checkpoint import Checkpoint

Selection = Literal["score", "probability"]

_ALTERNATIVES = 10
_CANDIDATES_TRIED = 60  # of the enumeration's, for the alternatives


@dataclass(frozen=True, eq=False)
class Result:
    """Each topology's best design and bound, and the choice among them."""

    problem: Problem
    outcomes: Mapping[Topology, Outcome]  # of the topologies that were asked for, the simplest first
    enumeration: Enumeration
    tolerance: float
    method: Method
    solver: str | None  # "highs", or the one that was named, if it really ran
    select: Selection
    seconds: float
    interrupted: bool  # by Ctrl-C or `stop`; a time limit is no interruption
    today: Evaluation | None  # the design that was given as today's network
    diagnosis: Diagnosis | None  # where there is no design
    failures: tuple[str, ...] = ()  # why the search could not go on
    checkpoint: Checkpoint | None = None  # from which a later solve can go on
    rerouting: Rerouting | None = None  # the search on today's hubs

    @cached_property
    def winners(self) -> dict[Topology, Evaluation]:
        """The best design of each topology that has one."""
        return {topology: each.evaluation for topology, each in self.outcomes.items() if each.evaluation}

    @cached_property
    def selected(self) -> Topology | None:
        """The chosen topology, or None where none has a design."""
        if self.select == "probability":
            return comparison.most_probable(self.probability, self.winners)
        return comparison.lowest_score(self.outcomes, self.tolerance)

    @property
    def proven(self) -> bool:
        """No other topology's bound is below the selected score by more than the tolerance."""
        return comparison.is_proven(self.outcomes, self.selected, self.tolerance)

    @property
    def hubs_proven(self) -> bool:
        """In the selected topology, no other set of hubs beats the design by more than the tolerance."""
        return self.selected is not None and self.outcomes[self.selected].hubs_proven

    @property
    def evaluation(self) -> Evaluation | None:
        return None if self.selected is None else self.winners[self.selected]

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
    def enumeration_winner(self) -> Evaluation | None:
        """The enumeration's best design among the topologies that were solved."""
        rows = self.enumeration.rows(tuple(self.outcomes))
        return self.enumeration.evaluation(int(rows[0])) if rows.size else None

    @cached_property
    def changes(self) -> Changes | None:
        """From today's network to the selected design, where there are both."""
        if self.today is None or self.evaluation is None:
            return None
        return Changes(self.today, self.evaluation, Money.of(self.problem))

    @cached_property
    def saving(self) -> Saving | None:
        """What rerouting on today's hubs gives, and what changing the hubs adds."""
        if self.rerouting is None or self.today is None or self.evaluation is None:
            return None
        met = (design for each in self.outcomes.values() for design in each.designs)
        return split(self.rerouting, self.today, self.evaluation, met, self.tolerance)

    @cached_property
    def plan(self) -> Plan | None:
        """The selected design in detail. It is internal: `lanes` and the saved files are public."""
        if self.evaluation is None:
            return None
        floor = min(each.floor for each in self.outcomes.values())
        lowest = floor if floor > -np.inf else None
        return Plan(self.problem, self.evaluation, self.changes, lowest, tuple(self.outcomes))

    @cached_property
    def probability(self) -> pd.DataFrame:
        """Each topology's probability of being best, with the paper's variant."""
        return comparison.probability_of_best(self.problem, self.winners)

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each topology: how its solve ended, beside the enumeration's best, and its design."""
        rows = []
        for topology, outcome in self.outcomes.items():
            heuristic = self.enumeration.winners.get(topology)
            figures = {
                **{"score": outcome.score, "bound": outcome.bound, "gap": outcome.gap},
                **{"seconds": outcome.seconds, "enumeration_score": heuristic.score if heuristic else None},
            }
            rows.append(
                {"topology": str(topology), "selected": topology is self.selected, "status": outcome.status}
                | {name: np.nan if value is None else value for name, value in figures.items()}
                | describe(outcome.evaluation)
                | {"hubs_proven": outcome.hubs_proven}
            )
        shares = self.probability[["topology", "probability", "same_as"]].astype({"probability": float})
        return pd.DataFrame(rows).merge(shares, how="left", on="topology")

    @cached_property
    def near_optimal(self) -> tuple[Evaluation, ...]:
        """Up to ten distinct feasible designs that the solve met, best first. Better ones may lie between."""
        problem, topologies = self.problem, tuple(self.outcomes)
        met = {design.key: design for each in self.outcomes.values() for design in each.runners_up}
        found = [*self.winners.values(), *filter(None, [self.today])]
        found += [evaluate(problem, design) for design in met.values()]
        rows = self.enumeration.rows(topologies)
        _, distinct = np.unique(self.enumeration.table["score"].to_numpy()[rows], return_index=True)
        rule_made = (self.enumeration.evaluation(row) for row in rows[distinct][:_CANDIDATES_TRIED])
        ranked = heapq.merge(sorted(found, key=_score), rule_made, key=_score)
        simplest = (next(comparison.filed_under(problem, each, topologies), None) for each in ranked)
        return tuple(islice(comparison.varied(filter(None, simplest)), _ALTERNATIVES))

    @property
    def alternatives(self) -> pd.DataFrame:
        """`near_optimal` as a table, with how far each is from the selected design."""
        rows = []
        if (chosen := self.evaluation) is not None:
            for rank, each in enumerate(self.near_optimal, start=1):
                design = each.design
                rerouted = (design.first != chosen.design.first) | (design.last != chosen.design.last)
                figures = each.score, each.score - chosen.score, int(rerouted.sum())
                rows.append((rank, str(design.topology), *figures, *describe(each).values()))
        columns = ["rank", "topology", "score", "above_selected", "routes_changed", *DESIGN_COLUMNS]
        return pd.DataFrame(rows, columns=columns)

    @property
    def hubs(self) -> pd.DataFrame:
        """The selected design's hubs."""
        rows = []
        if (chosen := self.evaluation) is not None:
            means = map(self.problem.scenarios.average, (chosen.load, chosen.hold, ~chosen.over))
            rows = list(zip(chosen.design.hubs, chosen.design.hubs.values(), *means, strict=True))
        return pd.DataFrame(rows, columns=["hub", "capacity", "mean_load", "mean_hold", "hold_reliability"])

    @property
    def routes(self) -> pd.DataFrame:
        """The selected design's routes. The hubs are empty where a pair goes direct."""
        rows = []
        if self.design is not None:
            demand = self.problem.scenarios.average(self.problem.pair_demand, axis=1)
            for (pair, via), parcels in zip(self.design.routes.items(), demand, strict=True):
                rows.append((*pair, *((via[0], via[-1]) if via else (None, None)), parcels))
        return pd.DataFrame(rows, columns=["origin", "destination", "first_hub", "last_hub", "mean_demand"])

    @property
    def lanes(self) -> pd.DataFrame:
        """The selected design's lanes, with their vehicles where the instance has some."""
        if self.plan is None:
            return pd.DataFrame(columns=["kind", "origin", "destination", "distance", "mean_parcels"])
        return self.plan.planned.lanes.copy()

    @property
    def trace(self) -> pd.DataFrame:
        """Each topology's best score and bound over time."""
        rows = [
            {"topology": str(t), **vars(point)} for t, each in self.outcomes.items() for point in each.trace
        ]
        return pd.DataFrame(rows, columns=["topology", "seconds", "score", "bound"])

    def summary(self) -> str:
        """Say what to build, what it does, and how sure that is."""
        lines = how_it_ended(self.interrupted, self.failures, "designs and bounds")
        for topology, each in self.outcomes.items():
            if each.note and not each.settled and not any(each.note in cause for cause in self.failures):
                lines.append(f"{topology} is not proven. {each.note}")
        if (chosen := self.evaluation) is None:
            proven = all(each.status == "infeasible" for each in self.outcomes.values())
            return "\n".join(lines + without_design(proven, self.diagnosis))
        reason = " as the most probably best" if self.select == "probability" else ""
        plan = self.plan
        assert plan is not None
        lines += [f"Selected{reason}: {in_words(chosen)}.", *words.figures(plan), self._certainty(plan)]
        if early := [t for t, each in self.outcomes.items() if each.hubs_proven and each.status != "optimal"]:
            lines.append(f"The hubs are proven for {', '.join(early)}: no other hubs do better there.")
        lines += constraints_applied(self.problem)
        if "extra" in chosen.parts:
            lines.append(f"Of the score, {chosen.parts['extra']:.6f} is your extra_score.")
        if self.method != "enumeration" and (heuristic := self.enumeration_winner) is not None:
            subset = "" if self.enumeration.complete else ", over a subset of its candidates,"
            lines.append(f"The enumeration's best{subset} {words.standing(plan, heuristic)}.")
        lines += [self.saving.summary()] if self.saving else []
        return "\n".join([*lines, *words.from_today(plan)])

    def save(self, folder: str | Path) -> None:
        """Write result.json, the designs, the tables and the checkpoint. Other files are left alone.

        Where the memory does not suffice, it writes a brief result.json and the designs, and then raises.
        """
        place = Path(folder), self.problem, self.winners
        try:
            files, stale = checkpoint_files("solve", Path(folder), self.checkpoint)
            return write_result(*place, _record(self), _files(self) | files, stale)
        except Exception as error:
            if not memory.ran_out(error):
                raise
        # Only now is the error gone, and with it all that the attempt had allocated.
        failed = replace(self, failures=tuple(dict.fromkeys((*self.failures, OUT_OF_MEMORY))))
        write_result(*place, _brief_record(failed), dict(_designs(self)), ())
        raise MemoryError(f"{folder}: holds only result.json and the designs.")

    def __repr__(self) -> str:
        return f"Result(selected={self.selected}, score={self.score}, proven={self.proven})"

    def _repr_html_(self) -> str:
        """Show the topologies and the summary in a notebook."""
        columns = ["topology", "status", "score", "bound", "gap", "expected_cost", "cvar_arrival", "hubs"]
        table = self.table[[*columns, "seconds"]].to_html(
            index=False, na_rep="–", float_format="{:.6g}".format
        )
        lines = "<br>".join(map(html.escape, self.summary().splitlines()))
        # The class keeps MathJax from reading the text between two dollar signs as a formula.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}<p><b>{html.escape(self.problem.name)}</b></p>{table}<p>{lines}</p></div>"

    def _certainty(self, plan: Plan) -> str:
        own, margin = self.outcomes[plan.chosen.design.topology], words.margin(plan)
        if self.proven and own.status == "optimal":
            return f"Proven optimal, to a gap of {self.tolerance:g}." + f" {margin}" * plan.money.only_cost
        if self.proven:
            return f"The topology is proven best, but {own.topology} may have a better design. {margin}"
        return f"Not proven. {margin}"


def _score(evaluation: Evaluation) -> float:
    return evaluation.score


def _brief_record(result: Result) -> dict[str, Any]:
    """Return the part of result.json that takes no further evaluation."""
    origin = origin_of(result.problem)
    return {
        "selected": result.selected,
        "proven": result.proven,
        "scale": origin.pop("scale"),
        "interrupted": result.interrupted,
        "failures": result.failures,
        "summary": "\n".join(how_it_ended(result.interrupted, result.failures, "designs and bounds")),
        **{name: getattr(result, name) for name in ("select", "method", "solver", "tolerance", "seconds")},
        **origin,
        "topologies": {
            str(topology): _outcome(outcome, result.enumeration.winners.get(topology))
            for topology, outcome in result.outcomes.items()
        },
    }


def _record(result: Result) -> dict[str, Any]:
    """Return the content of result.json."""
    brief, diagnosis = _brief_record(result), result.diagnosis
    topologies = brief.pop("topologies")  # which are long, and go last
    return {
        **brief,
        "summary": result.summary(),
        **plan_record(result.problem, result.plan, result.today),
        "saving": result.saving and result.saving.record(),
        "enumeration": {"candidates": len(result.enumeration), "complete": result.enumeration.complete},
        "probability": result.probability.to_dict("records"),
        "alternatives": result.alternatives.to_dict("records"),
        "diagnosis": diagnosis
        and {
            "summary": diagnosis.summary(),
            "causes": diagnosis.causes,
            "contradictions": diagnosis.contradictions,
            "attainable": diagnosis.table.to_dict("records"),
        },
        "topologies": topologies,
    }


def _outcome(outcome: Outcome, heuristic: Evaluation | None) -> dict[str, Any]:
    found = outcome.evaluation
    return {
        **{name: getattr(outcome, name) for name in ("status", "score", "bound", "gap", "seconds", "note")},
        "hubs_proven": outcome.hubs_proven,
        "statistics": outcome.statistics.record(),
        "enumeration_score": heuristic and heuristic.score,
        "metrics": found and vars(found.metrics),
        "parts": found and found.parts,
        "design": found and Verbatim(design_text(found.design)),
    }


def _designs(result: Result) -> dict[str, Design]:
    designs = {FINISHED.format(topology): each.design for topology, each in result.winners.items()}
    return designs if result.design is None else designs | {SELECTED: result.design}


def _files(result: Result) -> dict[str, Content]:
    designs = _designs(result)
    tables = {"topologies": result.table, "candidates": result.enumeration.table, "trace": result.trace}
    if result.design is not None:
        tables |= {"selected_hubs": result.hubs, "selected_routes": result.routes}
        tables |= {"probability": result.probability, "alternatives": result.alternatives}
    if result.changes is not None:
        parts = ("metrics", "hubs", "depots", "lanes", "links", "routes")
        tables |= {f"changed_{part}": getattr(result.changes, part) for part in parts}
    files: dict[str, Content] = {**designs, **{f"{name}.csv": table for name, table in tables.items()}}
    if result.plan is not None:
        notes = [result._certainty(result.plan), *([result.saving.summary()] if result.saving else [])]
        files |= plan_files(result.plan, " ".join(notes))
    if (coordinates := result.problem.network.coordinates) is not None:
        distinct = {design.key: design for design in designs.values()}
        drawn = {key: design_to_geojson(design, coordinates) for key, design in distinct.items()}
        files |= {name.replace(".json", ".geojson"): drawn[design.key] for name, design in designs.items()}
    for rank, each in enumerate(result.near_optimal, start=1):
        files[FINISHED.format(f"alternative-{rank}")] = each.design
    if result.diagnosis is not None and result.diagnosis.attainable:
        files["diagnosis.csv"] = result.diagnosis.table
        for number, attainable in enumerate(result.diagnosis.attainable, start=1):
            if attainable.design is not None:
                files[FINISHED.format(f"nearest-{number}")] = attainable.design
    return files
