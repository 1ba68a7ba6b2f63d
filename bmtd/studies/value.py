"""The value of the stochastic solution, and of perfect information."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.decision.engine import Outcomes, open_engine
from bmtd.decision.result import Result
from bmtd.solver.outcome import Outcome
from bmtd.studies.case import Case, Row

_LEAST_FACTOR = 1e-3  # keeps a weight where CVaR is the only one
_SHARES = ("min_service_reliability", "min_hold_reliability", "min_on_time_share")


def values(
    result: Result, case: Case, starting: Callable[[], None]
) -> tuple[dict[Topology, Row], tuple[str, ...]]:
    """Return both values for each topology that has a design, and why any solve could not go on.

    The mean scenario has the case's time limit, and so has each round over the scenarios. `starting` is
    called as each limit starts.
    """
    problem, topologies = result.problem, tuple(result.winners)
    starts, failures = [each.design for each in result.winners.values()], list[str]()

    def solved(variants: Callable[[int], Problem], count: int) -> list[Outcomes]:
        found: list[Outcomes] = [{} for _ in range(count)]
        starting()
        options = case.tolerance, case.workers, None, case.method, case.solver, True, None
        with open_engine(case.time_limit, *options) as engine:

            def job(number: int, deadline: float) -> None:
                found[number] = engine.run(variants(number), topologies, starts=starts, deadline=deadline)

            engine.share([partial(job, number) for number in range(count)])
        failures.extend(engine.failures)
        return found

    def singly(factors: Floats) -> list[Outcomes]:
        """Solve each scenario alone, with its factor on the weight of CVaR."""

        def variant(b: int) -> Problem:
            weights = problem.settings.weights.model_dump()
            weights["cvar"] *= float(factors[b])
            return free.changed(weights=weights).on(problem.scenarios.take(np.array([b])))

        return solved(variant, len(factors))

    if not topologies:
        return {}, ()
    free, slowest = _without_joint_limits(problem), result.winners[topologies[0]].arrival.copy()
    (mean,) = solved(lambda _: problem.on(problem.scenarios.mean()), 1)
    rounds = [singly(np.ones(len(problem.scenarios)))]
    if problem.settings.weights.cvar and problem.settings.risk.alpha and len(problem.scenarios) > 1:
        for b, outcomes in enumerate(rounds[0]):
            hours = [each.evaluation.arrival[0] for each in outcomes.values() if each.evaluation]
            slowest[b] = np.mean(hours or slowest[b])
        rounds.append(singly(_tail_factors(problem, slowest)))
    rows = {}
    for topology in topologies:
        own, alone = result.outcomes[topology], [[each.get(topology) for each in one] for one in rounds]
        rows[topology] = _stochastic_solution(problem, own, mean.get(topology))
        rows[topology] |= _perfect_information(problem, own, alone, free is problem, case.tolerance)
    return rows, tuple(dict.fromkeys(failures))


def _stochastic_solution(problem: Problem, own: Outcome, mean: Outcome | None) -> Row:
    """What the optimum for the mean scenario, with its vehicles, scores above the true optimum."""
    if mean is None or mean.design is None:
        cause = "is infeasible" if mean and mean.settled else "got no design in time"
        return {"note": f"The mean-value problem {cause}, so the stochastic solution has no value to show."}
    found = evaluate(problem, mean.design)
    if not found.feasible:
        kind = "infinite" if mean.settled else None
        note = f"The mean-value design is infeasible on the scenarios. {found.violations[0]}"
        return {"stochastic_solution_is": kind, "note": note}
    assert own.score is not None
    value = max(found.score - own.score, 0.0)
    row: Row = {"mean_value_score": found.score, "stochastic_solution": value}
    if not mean.settled:  # the true mean-value design may score more on the scenarios, or less
        return row | {"stochastic_solution_is": "estimate"}
    return row | {
        "stochastic_solution_is": "exact" if own.settled else "lower bound",
        "stochastic_solution_low": value,
        "stochastic_solution_high": max(found.score - own.floor, value),
    }


def _perfect_information(
    problem: Problem, own: Outcome, rounds: list[list[Outcome | None]], same_limits: bool, tolerance: float
) -> Row:
    """What the optimum scores above a planner who has a design for each scenario, and the same score.

    Each round's mean bound is a bound on that planner: a CVaR is at least the mean under any factors that
    average 1 and are at most 1 / (1 − alpha), and dropping limits lowers an optimum.
    """
    assert own.evaluation is not None
    optimum, probability = own.evaluation.score, problem.scenarios.weights
    floors = np.array([[each.floor if each else -math.inf for each in one] for one in rounds])
    bounds = floors @ probability
    score = _with_foresight(problem, own.evaluation, rounds) if same_limits else optimum
    low, high = max(own.floor - score, 0.0), max(optimum - float(bounds.max()), 0.0)
    is_exact = high - low <= 2 * tolerance * max(1.0, abs(optimum))
    return {
        "wait_and_see": float(bounds[0]),
        "perfect_information": high,
        "perfect_information_is": None if high == math.inf else "exact" if is_exact else "upper bound",
        "perfect_information_low": min(low, high),
        "perfect_information_high": high,
    }


def _with_foresight(problem: Problem, optimum: Evaluation, rounds: list[list[Outcome | None]]) -> float:
    """Return the best score that gives each scenario the optimum, or a design found for it alone."""
    low, slope = problem.rate("cvar")
    arrival = np.tile(optimum.arrival, (1 + len(rounds), 1))  # (design, scenario)
    rest = optimum.loss - slope * (arrival - low)  # all of the score but CVaR
    for number, one in enumerate(rounds, start=1):
        for b, each in enumerate(one):
            if each and (found := each.evaluation):
                arrival[number, b], rest[number, b] = found.arrival[0], found.score - found.parts["cvar"]
    price, probability = slope / (1 - problem.settings.risk.alpha), problem.scenarios.weights
    return min(  # Rockafellar–Uryasev: given the value at risk z, each scenario chooses for itself
        float(slope * (z - low) + (rest + price * np.maximum(arrival - z, 0)).min(axis=0) @ probability)
        for z in np.unique(arrival)
    )


def _tail_factors(problem: Problem, arrival: Floats) -> Floats:
    """Return factors that turn the mean of these arrivals almost into their CVaR."""
    probability, tail, order = (
        problem.scenarios.weights,
        1 - problem.settings.risk.alpha,
        np.argsort(-arrival),
    )
    before = np.empty(len(order))
    before[order] = probability[order].cumsum() - probability[order]
    inside = np.clip((tail - before) / probability, 0, 1)
    return _LEAST_FACTOR + (1 - _LEAST_FACTOR) * inside / tail


def _without_joint_limits(problem: Problem) -> Problem:
    """Drop the limits that one scenario may miss if others make up for it."""
    risk = problem.settings.risk
    joint = [name for name in _SHARES if getattr(risk, name) not in (None, 0, 1)]
    joint += [name for name in ("max_cvar", "max_cost") if getattr(risk, name) is not None]
    return problem.changed(risk=dict.fromkeys(joint)) if joint else problem
