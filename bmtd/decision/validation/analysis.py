"""How a design holds up on scenarios that it was not chosen on."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import asdict
from functools import partial

import numpy as np

from bmtd.core.arguments import none_is_default
from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios
from bmtd.core.topology import Topology, widest
from bmtd.decision.comparison import describe, lowest_score
from bmtd.decision.engine import (
    Engine,
    Log,
    Method,
    check_model_sizes,
    chosen_topologies,
    open_engine,
)
from bmtd.decision.money import Money
from bmtd.decision.result_files import Source, read_one_design
from bmtd.decision.validation.estimates import Row, gain_row, limit_rows, metric_rows
from bmtd.decision.validation.gap import gap_bound, replication_row, without_limits
from bmtd.decision.validation.result import GapBound, Validation, as_table
from bmtd.decision.validation.sampling import Draw, OwnSampler, sampler_doubts, source
from bmtd.decision.validation.stress import Stress
from bmtd.formulation.needs import needs
from bmtd.io.formats.designs import design_to_json
from bmtd.io.formats.folders import on_folder
from bmtd.io.limits import check_size
from bmtd.io.output.results import input_hash
from bmtd.solver.enumeration import Enumeration, enumerate_designs

Given = Scenarios | str | os.PathLike[str]  # scenarios, or their folder

_FRESH, _FRESH_CELLS = 5_000, 12_500_000  # by default this many scenarios, or fewer past 50 nodes
_CELLS_A_SECOND, _FEWEST_CELLS = 250_000, 750_000  # and under a time limit, about a quarter of it
_SETTING_UP = 30  # what a solve costs before it can be stopped, in evaluations on its scenarios
_RIVALS = 5  # at most
_DETERMINISTIC_SHARE = 0.2  # of the time limit, where replications follow


@none_is_default()
def validate(
    problem: Problem,
    design: Source,
    *,
    fresh: int | Given | None = None,
    stress: Stress | Given | None = None,
    sampler: OwnSampler | None = None,
    replications: int = 10,
    confidence: float = 0.95,
    seed: int = 0,
    topologies: str | Iterable[str] | None = None,
    time_limit: float | None = None,
    tolerance: float = 1e-4,
    workers: int | None = None,
    executor: Executor | None = None,
    method: Method = "auto",
    log: Log | None = None,
    stop: threading.Event | None = None,
) -> Validation:
    """Judge a design on fresh scenarios and under stress, beside simpler ones, and bound its true gap.

    A problem with given scenarios, as after `problem.on(...)`, has no posterior to draw from. Without a
    `sampler` it gets no gap bound and, unless `fresh` gives some, no fresh scenarios; the stress is then
    applied to its own.

    Args:
        problem: The problem that the design was chosen on. Every score is at its scale.
        design: A design, a design file, or a solve's folder.
        fresh: How many scenarios to draw (default 5,000), or held-out scenarios, or their folder.
        stress: What to do to the fresh scenarios (default `Stress()`), or scenarios, or their folder.
        sampler: In place of the posterior: `sampler(count, rng)` returns so many independent `Scenarios`,
            and takes all its randomness from the NumPy generator `rng`.
        replications: How many sample-average solves the gap bound rests on; 0 for no bound.
        confidence: Of the intervals and of the gap bound.
        seed: Of all draws. They are independent of the problem's own scenarios, whatever their seed.
        topologies: Those that the Bayes optimum and the deterministic design may have; by default all.
        time_limit: Seconds for the call. Solves that it cuts short widen the gap bound, which stays valid.
            A short one also lowers the default of `fresh`.
        tolerance: The gap at which a solve ends.
        workers, executor, method, stop: As in `solve`.
        log: Called with a line of text as each solve ends.
    """
    if replications < 0 or replications == 1:
        raise InputError(f"replications must be 0, or 2 or more, found {replications}.")
    if not 0.5 < confidence < 1:
        raise InputError(f"confidence must lie above 0.5 and below 1, found {confidence}.")
    if isinstance(fresh, int) and fresh < 1:
        raise InputError(f"fresh must be at least 1, found {fresh}.")
    if seed < 0:
        raise InputError(f"seed must not be negative, found {seed}.")
    chosen, say = chosen_topologies(topologies), log or (lambda _: None)
    fresh_seed, stress_seed, *seeds = _seeds(problem, seed, 2 + replications)
    draw = source(problem, sampler)
    if draw is None and isinstance(fresh, int) and (problem.own_scenarios or problem.posterior):
        fresh = None  # the instance could draw so many, but not like these scenarios; a warning says so
    largest = problem if replications and draw else problem.on(problem.scenarios.mean())
    check_model_sizes(method, [largest], chosen)
    with open_engine(
        time_limit=time_limit,
        tolerance=tolerance,
        workers=workers,
        executor=executor,
        method=method,
        solver="highs",
        presolve=True,
        stop=stop,
    ) as engine:
        enumeration = enumerate_designs(problem)
        problem = enumeration.problem
        engine = engine.compiled_for(problem, chosen)
        ours = read_one_design(problem, design)
        samples, stress = {"in_sample": problem}, Stress() if stress is None else stress
        usual, affordable = _fresh_counts(problem, engine.request.deadline - time.monotonic())
        if unseen := _fresh(problem, draw, fresh, affordable, fresh_seed):
            samples["fresh"] = unseen
        if isinstance(stress, Stress):
            samples["stress"] = problem.on(stress.apply((unseen or problem).scenarios, stress_seed))
        else:
            samples["stress"] = _on(problem, stress)

        # Evaluations cannot be stopped, so the solves end early enough for those that follow them.
        started = time.monotonic()
        on_unseen = evaluate(unseen or problem, ours.design)
        pace = (time.monotonic() - started) / len(on_unseen.cost)  # seconds a scenario
        tabulating = pace * (1 + _RIVALS) * sum(len(sample.scenarios) for sample in samples.values())
        replicating = pace * (len(on_unseen.cost) + _SETTING_UP * len(problem.scenarios))

        share = _DETERMINISTIC_SHARE if seeds and draw else 1.0
        deterministic, remark = _deterministic(
            _sooner(engine, tabulating), enumeration, ours.design, chosen, share
        )
        say(f"Deterministic design: {remark}")
        designs = {"validated": ours.design, **_rivals(enumeration, deterministic)}
        metrics, gains, limits = _tabulate(samples, designs, confidence)
        counts = {name: len(sample.scenarios) for name, sample in samples.items()}
        del samples["stress"]  # its memory is the solves' now

        rows: list[Row] = []
        if (gap := _no_gap_bound(problem, draw, ours, limits, replications)) is None:
            assert unseen is not None and draw is not None
            starts = (*designs.values(), *enumeration.starts)
            hurried = _sooner(engine, replicating * min(engine.workers.count, len(seeds)))
            again = partial(draw, len(problem.scenarios))
            rows = _replicate(hurried, unseen, on_unseen, again, seeds, chosen, starts, say)
            gap = gap_bound(problem, rows, confidence)

    warnings = [f"The design breaks a rule. {rule}" for rule in ours.broken_rules]
    warnings += _limit_warnings(limits)
    if deterministic is None:
        warnings.append(f"There is no deterministic design to compare with: {remark}")
    if unseen is not None and fresh is None and affordable < usual:
        warnings.append(f"To keep the time limit, {affordable:,} fresh scenarios were drawn, not {usual:,}.")
    if unseen is not None and sampler is not None and not isinstance(fresh, Scenarios | str | os.PathLike):
        warnings += sampler_doubts(problem.scenarios, unseen.scenarios)
    if unseen is None:
        warnings.append(
            "The scenarios were given, with no history behind them, so no fresh ones can be drawn, and the "
            "stress is applied to those that the design was chosen on. Give a folder of held-out ones to "
            "test it on those or, from Python, a sampler."
        )
    described = [
        {"design": name, "topology": str(each.topology), **describe(evaluate(problem, each))}
        | {"note": remark if name == "deterministic" else None}
        for name, each in designs.items()
    ]
    return Validation(
        instance=problem.name,
        input_hash=input_hash(problem),
        design=design_to_json(ours.design),
        confidence=confidence,
        samples=counts,
        stress=asdict(stress) if isinstance(stress, Stress) else None,
        seed=seed,
        gap=gap,
        warnings=tuple(warnings),
        designs=as_table("designs", described),
        metrics=as_table("metrics", metrics),
        gains=as_table("gains", gains),
        limits=as_table("limits", limits),
        replications=as_table("replications", rows),
        failures=engine.failures,
        money=Money.of(problem),
        unset=_unset(problem),
    )


def _unset(problem: Problem) -> tuple[str, ...]:
    risk, rate = problem.settings.risk, problem.settings.costs.emission_rate or None
    needs = {
        "service_reliability": risk.service_target,
        "hold_reliability": risk.hold_limit,
        "emission": rate,
    }
    return tuple(metric for metric, value in needs.items() if value is None)


def _seeds(problem: Problem, seed: int, count: int) -> list[int]:
    """Return seeds that differ from the problem's own. A longer list starts with the shorter one."""
    drawn = np.random.SeedSequence(seed).generate_state(count + 1)
    return [int(each) for each in drawn if each != problem.seed][:count]


def _on(problem: Problem, given: Given) -> Problem:
    other = problem.on(given) if isinstance(given, Scenarios) else on_folder(problem, os.fspath(given))
    if not other.total_demand:
        raise InputError(f"None of the {len(other.scenarios):,} scenario(s) to validate on has a parcel.")
    return other


def _sooner(engine: Engine, seconds: float) -> Engine:
    return engine.until(engine.request.deadline - seconds)


def _fresh_counts(problem: Problem, seconds: float) -> tuple[int, int]:
    """Return how many fresh scenarios are drawn by default, and how many of them fit into this time."""
    cells = problem.network.size**2
    usual = min(_FRESH, _FRESH_CELLS // cells)
    affordable = max(seconds * _CELLS_A_SECOND, _FEWEST_CELLS) / cells
    return usual, int(min(usual, max(affordable, 2)))


def _fresh(
    problem: Problem, draw: Draw | None, fresh: int | Given | None, default: int, seed: int
) -> Problem | None:
    if isinstance(fresh, Scenarios | str | os.PathLike):
        return _on(problem, fresh)
    if draw is None:
        if fresh is not None:
            raise InputError(
                "Fresh scenarios cannot be drawn, since the given ones have no history behind them."
            )
        return None
    count = default if fresh is None else fresh
    check_size("fresh", problem.network.size, count)
    return _on(problem, draw(count, seed))


def _deterministic(
    engine: Engine, enumeration: Enumeration, ours: Design, topologies: tuple[Topology, ...], share: float
) -> tuple[Design | None, str]:
    """Return the exact optimum on mean inputs, at the same weights and scale, and how its solve ended."""
    problem, now = enumeration.problem, time.monotonic()
    outcomes = engine.run(
        problem.on(problem.scenarios.mean()),
        topologies,
        starts=(*enumeration.starts, ours),
        deadline=now + share * (engine.request.deadline - now),
    )
    settled = all(each.settled for each in outcomes.values())
    if (selected := lowest_score(outcomes, engine.request.tolerance)) is None:
        return None, "none meets the limits on mean inputs." if settled else "none was found in time."
    remark = "optimal on mean inputs." if settled else "the best found on mean inputs, not proven optimal."
    return outcomes[selected].design, remark


def _rivals(enumeration: Enumeration, deterministic: Design | None) -> dict[str, Design]:
    problem, baseline, winner = enumeration.problem, enumeration.baseline, enumeration.winner
    found = {
        "today": problem.today,
        "deterministic": deterministic,
        "cost_priority": baseline.design if baseline else None,
        "enumeration": winner.design if winner else None,
        "FC": Design.fully_connected(problem.network.nodes, problem.served),
    }
    return {name: design for name, design in found.items() if design is not None}


def _tabulate(
    samples: dict[str, Problem], designs: dict[str, Design], confidence: float
) -> tuple[list[Row], list[Row], list[Row]]:
    """Return the rows of the tables `metrics`, `gains` and `limits`."""
    metrics, gains, limits = [], [], []
    for sample, problem in samples.items():
        # The design was chosen to suit its own scenarios, so an interval from those would mislead.
        level = None if sample == "in_sample" else confidence
        found = {name: evaluate(problem, design) for name, design in designs.items()}
        for name, each in found.items():
            metrics += [
                {"sample": sample, "design": name, **row} for row in metric_rows(problem, each, level)
            ]
        ours = found.pop("validated")
        for name, each in found.items():
            gains.append({"sample": sample, "against": name, **gain_row(problem, ours, each, level)})
        limits += [{"sample": sample, **row} for row in limit_rows(problem, ours, level)]
    return metrics, gains, limits


def _no_gap_bound(
    problem: Problem, draw: Draw | None, ours: Evaluation, limits: list[Row], replications: int
) -> GapBound | None:
    """Return why there can be no gap bound, or None if there can."""
    failed = {row["limit"] for row in limits if row["sample"] == "fresh" and row["verdict"] == "failed"}
    if ours.broken_rules or failed:
        cause = (
            "breaks a rule" if ours.broken_rules else f"fails {' and '.join(sorted(failed))} out of sample"
        )
        return GapBound(
            "void",
            f"The gap bound is void: the design {cause}, so it is not among those the optimum is taken over.",
            advice=None if ours.broken_rules else "Solve again with a stricter limit or more scenarios.",
        )
    if draw is None:
        return GapBound("none", "No gap bound: it needs a history, or a sampler, to draw new scenarios from.")
    if (needed := needs(problem)).extra_score or needed.own_scenario_rows:
        return GapBound(
            "none",
            "No gap bound: your own constraints add to the score or speak of single scenarios, so a sample's "
            "optimum need not lie below the true one.",
        )
    return None if replications else GapBound("none", "No gap bound: no replications were asked for.")


def _replicate(
    engine: Engine,
    fresh: Problem,
    ours: Evaluation,
    draw: Callable[[int], Scenarios],
    seeds: list[int],
    topologies: tuple[Topology, ...],
    starts: tuple[Design, ...],
    say: Log,
) -> list[Row]:
    """Solve on new scenarios for each seed, and return the rows of those that were begun."""
    rows: dict[int, Row] = {}

    def replicate(seed: int, deadline: float) -> None:
        replica = without_limits(fresh, draw(seed))
        outcomes = engine.run(replica, widest(topologies), starts=starts, deadline=deadline)
        rows[seed] = row = {"seed": seed, **replication_row(replica, list(outcomes.values()), fresh, ours)}
        found = f"gap {row['gap']:.6f}" if math.isfinite(row["gap"]) else "no bound"
        say(f"Replication {len(rows)} of {len(seeds)}: {found}")

    engine.share([partial(replicate, seed) for seed in seeds])
    return [rows[seed] for seed in seeds if seed in rows]


def _limit_warnings(limits: list[Row]) -> Iterator[str]:
    for row in limits:
        if row["sample"] == "stress" or row["verdict"] == "met":
            continue
        limit = f"{row['limit']} = {row['required']:g}" + (f' at "{row["hub"]}"' if row["hub"] else "")
        if row["sample"] == "in_sample":
            yield f"{limit} fails in sample, at {row['value']:.6g}."
        else:
            verb = "fails" if row["verdict"] == "failed" else "may fail"
            interval = f"{row['low']:.6g} to {row['high']:.6g}"
            yield f"{limit} {verb} on fresh scenarios, at {row['value']:.6g} ({interval})."
