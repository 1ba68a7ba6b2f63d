"""From a `Result` to the content of its report."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, Metrics
from bmtd.core.problem import Problem
from bmtd.core.settings import Requirements, Weights
from bmtd.core.statistics import quantile
from bmtd.core.topology import Topology
from bmtd.decision.money import Money
from bmtd.decision.numbers import counted, listed, setting
from bmtd.decision.plan import words
from bmtd.decision.result import Result
from bmtd.io.formats.designs import design_to_json
from bmtd.io.output.results import origin_of
from bmtd.report import rivals
from bmtd.report.content import Content, Option, Places, SavingRange, Source, StoredOutcome, fingerprint
from bmtd.report.forecast import outlook
from bmtd.report.geometry import positions
from bmtd.report.profiles import THUMBNAIL_LINKS, drawing, hub_uses, late_pairs, profile, rounded, tail_pairs
from bmtd.solver.enumeration import CRITERIA, METRICS
from bmtd.solver.outcome import TracePoint

_TRACE_POINTS = 200  # for each topology
_CLOUD = (220, 90)  # cells across and up, each about a dot wide: one candidate to a cell is drawn
_RULE_MADE_OPTIONS = 24


def gather(result: Result) -> Content:
    problem, chosen, heuristic = result.problem, result.evaluation, result.enumeration_winner
    demand, origin = problem.scenarios.average(problem.scenarios.demand), origin_of(problem)
    groups: dict[object, list[Topology]] = {}
    for topology, winner in result.winners.items():
        groups.setdefault(winner.design.key, []).append(topology)
    labelled = {" = ".join(group): result.winners[group[0]] for group in groups.values()}
    selected = chosen.design.key if chosen else None
    rows, plan = result.enumeration.rows(tuple(result.outcomes)), result.plan
    return Content(
        name=problem.name,
        input_hash=origin["input_hash"],
        seconds=result.seconds,
        method=result.method,
        scenarios=len(problem.scenarios),
        served_pairs=int(problem.served.sum()),
        max_allocations=problem.settings.design.max_allocations,
        risk=problem.settings.risk,
        weights=problem.settings.weights,
        rates=_rates(problem),
        requirements=list(_requirements(problem.settings.require)),
        record=_record(result, origin["versions"]),
        places=_places(problem, demand),
        demand=[rounded(row) for row in demand],
        forecast=outlook(problem),
        warnings=problem.provenance.get("warnings", ()),
        selected=result.selected,
        fingerprint=fingerprint(design_to_json(chosen.design)) if chosen else None,
        by_probability=result.select == "probability",
        proven=result.proven,
        interrupted=result.interrupted,
        tolerance=result.tolerance,
        diagnosis=result.diagnosis.summary().splitlines() if result.diagnosis else [],
        standings=list(_standings(result, list(groups.values()))),
        designs=[
            profile(label, problem, winner, demand, mapped=winner.design.key == selected)
            for label, winner in labelled.items()
        ],
        enumeration=profile("Enumeration's best", problem, heuristic, demand) if heuristic else None,
        candidate_count=int(result.enumeration.table["topology"].isin(result.outcomes).sum()),
        all_candidates=result.enumeration.complete,
        candidates=_cloud(result.enumeration.table.iloc[rows]),
        today=profile("Today", problem, result.today, demand, mapped=True) if result.today else None,
        changes=words.steps(plan) if plan else [],
        hub_changes=result.changes.hub_verbs if result.changes else None,
        lane_changes=len(result.changes.lanes) if result.changes else 0,
        saving=result.saving.summary() if result.saving else None,
        omissions=words.omissions(plan) if plan else None,
        saving_range=_saving_range(problem, result.today, chosen) if result.today and chosen else None,
        other_topologies=list(rivals.other_topologies(result, chosen)) if chosen else [],
        other_hubs=list(rivals.other_hubs(result, chosen)) if chosen else [],
        money=Money.of(problem),
        promises=words.promises(plan) if plan else None,
        vehicles=words.vehicles(plan) if plan else None,
        late_pairs=late_pairs(plan) if plan else [],
        hubs=hub_uses(problem, chosen) if chosen else [],
        tail=tail_pairs(problem, chosen) if chosen else [],
        options=list(_options(result, labelled, rows, demand)) if chosen else [],
    )


def _places(problem: Problem, demand: Floats) -> Places:
    points, projection = positions(problem.network)
    return Places(
        names=list(problem.network.nodes),
        points=points.tolist(),
        projection=projection,
        volume=rounded(demand.sum(axis=0) + demand.sum(axis=1)),
        candidates=list(problem.network.candidates),
    )


def _saving_range(problem: Problem, today: Evaluation, plan: Evaluation) -> SavingRange | None:
    saved = today.cost - plan.cost
    if np.ptp(saved) <= 1e-9 * today.metrics.expected_cost:
        return None
    low, high = (quantile(saved, share, problem.scenarios.probability) for share in (0.05, 0.95))
    half = stdtrit(len(saved) - 1, 0.975) * saved.std(ddof=1) / np.sqrt(len(saved))
    is_sample = problem.seed is not None and problem.scenarios.probability is None
    mean = (saved.mean() - half, saved.mean() + half) if is_sample else None
    return SavingRange(days=(low, high), mean=mean)


def _rates(problem: Problem) -> dict[str, tuple[float, float]]:
    evenly = problem.changed(weights=Weights(cost=1.0, cvar=1.0, emission=1.0))
    return {criterion: evenly.rate(criterion) for criterion in CRITERIA}


def _requirements(require: Requirements) -> Iterator[str]:
    for name, hubs in (("Open", require.open_hubs), ("Closed", require.closed_hubs)):
        if hubs:
            yield f"{name}: {listed(list(hubs))}."
    for hub, level in require.capacity.items():
        yield f"Capacity at {hub}: {setting(level)} parcels an hour."
    for name, links in (("Direct", require.direct_links), ("Never direct", require.no_direct_links)):
        if links:
            named = listed([f"{origin} → {destination}" for origin, destination in links])
            yield f"{name}: {named if len(links) <= 6 else counted(len(links), 'pair')}."


def _record(result: Result, versions: dict[str, str]) -> dict[str, str]:
    problem = result.problem
    drawn = "" if problem.seed is None else f", drawn with seed {problem.seed}"
    drawn += ", of unequal probability" * (problem.scenarios.probability is not None)
    ranges = [
        f"{name} {setting(ends[0])} to {setting(ends[1])}" for name, ends in problem.settings.scale if ends
    ]
    known = problem.provenance
    if "history_days" in known:
        model = known.get("posterior", {}).get("model", "fitted")
        drawn += f" from the {model} posterior of {counted(known['history_days'], 'day')} of history"
    told = forecast.findings if (forecast := outlook(problem)) else []  # in a section of their own
    assumptions = " ".join(each for each in known.get("assumptions", ()) if each not in told)
    assumed = {"Assumed": assumptions} if assumptions else {}
    engine = ", ".join(filter(None, [result.method, result.solver]))
    noted = ({"Failed": " ".join(result.failures)} if result.failures else {}) | assumed
    return noted | {
        "Scenarios": f"{len(problem.scenarios):,}{drawn}",
        **({} if problem.only_cost else {"Scale of the score": "; ".join(ranges)}),
        "Method": f"{engine}, tolerance {result.tolerance:g}, {result.seconds:.1f} s",
        "Versions": ", ".join(f"{package} {version}" for package, version in versions.items()),
    }


def _standings(result: Result, groups: list[list[Topology]]) -> Iterator[StoredOutcome]:
    shares = dict(zip(result.probability["topology"], result.probability["probability"], strict=True))
    for topology, outcome in result.outcomes.items():
        heuristic, count = result.enumeration.winners.get(topology), len(outcome.trace)
        kept = np.unique(np.linspace(0, count - 1, min(count, _TRACE_POINTS)).round().astype(int))
        ended = max([outcome.seconds, *(point.seconds for point in outcome.trace)])
        yield StoredOutcome(
            topology=topology,
            status=outcome.status,
            hubs_proven=outcome.hubs_proven,
            design=next((index for index, group in enumerate(groups) if topology in group), None),
            bound=outcome.bound,
            gap=outcome.gap,
            seconds=outcome.seconds,
            probability_best=shares.get(topology),
            enumeration_score=heuristic.score if heuristic else None,
            trace=[
                *(outcome.trace[index] for index in kept),
                TracePoint(ended, outcome.score, outcome.bound),
            ],
        )


def _cloud(candidates: pd.DataFrame) -> list[tuple[float, float]]:
    points = candidates[["expected_cost", "cvar_arrival"]].to_numpy()
    if not len(points):
        return []
    cells = ((points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300) * _CLOUD).round()
    return [
        (cost, cvar) for cost, cvar in map(rounded, points[np.unique(cells, axis=0, return_index=True)[1]])
    ]


def _options(result: Result, labelled: dict[str, Evaluation], rows: Ints, demand: Floats) -> Iterator[Option]:
    """Yield the distinct feasible designs, the selected one first."""
    problem, seen = result.problem, set()
    assert result.design is not None
    selected = result.design.key
    found: list[tuple[Source, str, Evaluation]] = [("solve", *entry) for entry in labelled.items()]
    found.sort(key=lambda entry: entry[2].design.key != selected)
    if result.today and result.today.feasible:
        found.append(("today", "Today", result.today))
    met = {design.key for outcome in result.outcomes.values() for design in outcome.runners_up}
    found += [("runner-up", e.design.topology, e) for e in result.near_optimal if e.design.key in met]
    entries: list[tuple[Source, str, Design, Metrics, float, float]] = [
        (source, label, each.design, each.metrics, _held(problem, each), each.parts.get("extra", 0.0))
        for source, label, each in found
    ]
    table = result.enumeration.table
    for row in _contenders(problem, table.iloc[rows]):
        metrics = Metrics(
            **{name: float(table[name].iloc[row]) for name in (*METRICS, "on_time_share") if name in table}
        )
        held, extra = 1 - metrics.hold_reliability, 0.0
        if (held and problem.settings.risk.hold_penalty == "sum") or "extra" in found[0][2].parts:
            whole = result.enumeration.evaluation(row)
            held, extra = _held(problem, whole), whole.parts.get("extra", 0.0)
        design = result.enumeration.design(row)
        entries.append(("enumeration", design.topology, design, metrics, held, extra))
    for source, label, design, metrics, held, extra in entries:
        if design.key not in seen:
            seen.add(design.key)
            sketch = drawing(design, demand, THUMBNAIL_LINKS)
            yield Option(source=source, label=label, drawing=sketch, metrics=metrics, held=held, extra=extra)


def _held(problem: Problem, evaluation: Evaluation) -> float:
    """Return the hold term of the score before its weight."""
    if problem.settings.risk.hold_penalty == "any":
        return 1 - evaluation.metrics.hold_reliability
    return float(problem.scenarios.average(evaluation.over.sum(axis=1)))


def _contenders(problem: Problem, candidates: pd.DataFrame) -> list[int]:
    """Return the rows that win under some weights: under each criterion alone, then the most often."""
    if candidates.empty:
        return []
    scaled = [(candidates[CRITERIA[name]] - low) * slope for name, (low, slope) in _rates(problem).items()]
    terms = np.array([*scaled, 1 - candidates["service_reliability"], 1 - candidates["hold_reliability"]])
    weights = np.vstack([np.eye(5) + 1e-9, np.random.default_rng(0).dirichlet(np.full(5, 0.5), 500)])
    winners = [int((each @ terms).argmin()) for each in weights]
    ranked = dict.fromkeys([*winners[:5], *(row for row, _ in Counter(winners).most_common())])
    return [int(candidates.index[row]) for row in list(ranked)[:_RULE_MADE_OPTIONS]]
