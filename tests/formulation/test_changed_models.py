"""Constraints on scenario components, the extra score and probabilities, against brute force."""

import dataclasses
import itertools
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import bmtd
from bmtd.core.settings import Weights
from bmtd.formulation.constraints import compile_constraints
from bmtd.formulation.needs import least_extra_score, needs
from bmtd.formulation.own_constraints import hub_rows
from bmtd.formulation.routes import RouteTable
from bmtd.formulation.user_code import read_constraints
from tests.brute import all_designs, best_score, chances
from tests.constrained import SeededOnScenarios
from tests.mixed import mixed_problem, verdict
from tests.tiny import UNCONSTRAINED, tiny_problem

MODELS = Path(__file__).resolve().parents[2] / "models"
METHODS = ["extensive", "decomposition", "auto"]
TOLERANCE = 1e-6


def solved(problem, topology, method, constraints=None):
    with ThreadPoolExecutor(1) as executor:
        options = {"method": method, "workers": 1, "executor": executor, "tolerance": TOLERANCE}
        return bmtd.solve(problem, topologies=topology, constraints=constraints, **options).outcomes[topology]


@pytest.fixture(scope="module")
def congested():
    changes = {"times": {"congestion": 0.5}, "design": {"capacity_levels": (30.0, 45.0)}}
    problem = tiny_problem(1, **changes, **UNCONSTRAINED)
    assert len(problem.scenarios) > 3
    odds = np.arange(1.0, len(problem.scenarios) + 1)
    return problem.on(dataclasses.replace(problem.scenarios, probability=odds / odds.sum())).replanned()


def worst_day(model):
    model.worst = pyo.Var(within=pyo.NonNegativeReals)
    model.worst_day = pyo.Constraint(model.scenarios, rule=lambda m, b: m.worst >= m.latest_arrival[b])
    model.extra_score = pyo.Expression(expr=0.1 * model.worst - 1)


@pytest.mark.parametrize("seed", range(24))
def test_the_evaluator_agrees_with_brute_force(seed):
    problem = mixed_problem(2 * seed, carrier=seed % 3 == 0, research=True)
    own, designs = SeededOnScenarios(problem, seed), all_designs(problem, "DMAHS")
    changed = pickle.loads(pickle.dumps(compile_constraints(problem, own)))  # as a worker gets it
    assert needs(changed).only_the_model
    met, scores = own.met_by(designs), own.scores(designs)
    for index in np.random.default_rng(seed).permutation(len(designs))[:6]:
        found = bmtd.evaluate(changed, designs.design(index))
        assert (found.feasible, found.score) == (met[index], pytest.approx(scores[index], rel=1e-9))
    assert least_extra_score(changed) <= (scores - designs.score)[met].min(initial=np.inf) + 1e-12


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(12))
def test_the_exact_methods_agree_with_brute_force(seed, method):
    problem = mixed_problem(2 * seed, carrier=seed % 3 == 0, research=True)
    own = SeededOnScenarios(problem, seed) if seed % 4 else None
    topology = list(bmtd.Topology)[1 + seed % 6]
    outcome = solved(problem, topology, method, own)
    assert outcome.status in ("optimal", "infeasible")
    assert verdict(outcome, (own.best_score if own else best_score)(problem, topology), TOLERANCE) is None


def robust_mean(costs, chance, radius):
    """Solve the primal: the highest mean over q = chance + up − down."""
    count = len(chance)
    up, balance = np.repeat([[1, 0]], count, axis=1), np.repeat([[1, -1]], count, axis=1)
    bounds = [(0, None)] * count + [(0, each) for each in chance]
    return costs @ chance - linprog(np.append(-costs, costs), up, [radius], balance, [0], bounds).fun


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["cost_cvar", "robust_mean", "short_holds"])
def test_the_worked_changes(congested, name, method):
    congested = congested.changed(weights=Weights(cost=1.0), costs={"capacity": 1.0})
    function, topology = read_constraints(MODELS / f"{name}.py"), bmtd.Topology.SAHS
    module, designs, chance = (
        sys.modules[function.__module__],
        all_designs(congested, topology),
        chances(congested),
    )
    module.WEIGHT = 0.01
    if name == "short_holds":
        longest = designs.hold.max(axis=(1, 2))
        module.HOURS = float(longest[0] + longest.min()) / 2
        extra = np.where(longest <= module.HOURS, 0, np.inf)
    elif name == "cost_cvar":
        tails = [z + np.maximum(designs.cost - z[:, None], 0) @ chance / 0.1 for z in designs.cost.T]
        extra = 0.01 * np.min(tails, axis=0)
    else:
        extra = np.array([0.01 * robust_mean(each, chance, module.RADIUS) for each in designs.cost])
    outcome = solved(congested, topology, method, function)
    assert outcome.score > designs.score[0] + 1e-3
    assert (outcome.status, outcome.score) == (
        "optimal",
        pytest.approx((designs.score + extra).min(), rel=1e-5),
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("change", ["fewer", "more", "dearest day"])
def test_the_vehicles_are_the_best_that_the_constraints_allow(change, method):
    problem = tiny_problem(1, vehicles={"capacity": 1.0, "cost": 0.3, "spot": 2.0}, **UNCONSTRAINED)
    problem = problem.changed(vehicles={"capacity": float(problem.pair_demand.max()) / 4})
    cheapest = bmtd.evaluate(problem, all_designs(problem, "FC").design(0))
    design, count = cheapest.design, int(cheapest.design.fleet.sum())

    def constraints(model):
        if change == "dearest day":
            model.dearest = pyo.Var()
            model.day = pyo.Constraint(model.scenarios, rule=lambda m, b: m.dearest >= m.cost[b])
            model.extra_score = pyo.Expression(expr=model.dearest)
        else:
            used = sum(model.vehicles.values())
            model.fleet = pyo.Constraint(expr=used <= count - 1 if change == "fewer" else used >= count + 1)

    scores, lanes = [], design.fleet > 0
    for steps in itertools.product(
        *([-1, 0] if change == "fewer" else [0, 1, 2] for _ in range(lanes.sum()))
    ):
        fleet = design.fleet.copy()
        fleet[lanes] += steps
        if fleet[lanes].min() > 0 and {"fewer": sum(steps) < 0, "more": sum(steps) > 0}.get(change, True):
            found = bmtd.evaluate(problem, dataclasses.replace(design, fleet=fleet))
            scores.append(found.score + found.cost.max() * (change == "dearest day"))
    outcome = solved(problem, bmtd.Topology.FC, method, constraints)
    assert (outcome.status, outcome.score) == ("optimal", pytest.approx(min(scores), rel=1e-6))
    assert (outcome.design.fleet != design.fleet).any()


def test_solve_model_takes_an_extra_score(congested):
    problem = congested.changed(weights={"cvar": 0.0, "late": 0.0})
    designs, model = all_designs(problem, "DSAHS"), bmtd.build_model(problem, "DSAHS")
    worst_day(model)
    for _ in range(2):
        outcome = bmtd.solve_model(model, tolerance=TOLERANCE)
        best = (designs.score + 0.1 * designs.arrival.max(axis=1) - 1).min()
        assert (outcome.status, outcome.score) == ("optimal", pytest.approx(best, abs=1e-5))
    assert outcome.evaluation.parts["extra"] == pytest.approx(
        0.1 * outcome.evaluation.arrival.max() - 1, abs=1e-5
    )


def test_the_function_is_called_again_for_other_scenarios(congested):
    changed, design = compile_constraints(congested, worst_day), all_designs(congested, "SAHS").design(0)
    other = changed.on(congested.scenarios.mean())
    found = bmtd.evaluate(other, design)
    assert found.parts["extra"] == pytest.approx(0.1 * found.arrival[0] - 1)
    assert other.as_planned.constraints is changed.constraints
    assert "extra" not in bmtd.evaluate(changed.without_extra_score().on(other.scenarios), design).parts
    assert changed.without_extra_score().constraints.record()["names"] == ["worst_day"]
    with pytest.raises(bmtd.InputError, match="Pass constraints= again"):
        pickle.loads(pickle.dumps(changed)).on(other.scenarios)


def test_an_extra_score_without_a_least_value_is_refused(congested):
    def constraints(model):
        model.free = pyo.Var()
        model.below = pyo.Constraint(expr=model.free <= model.emission)
        model.extra_score = pyo.Expression(expr=model.free)

    with pytest.raises(bmtd.InputError, match='"extra_score" has no least value'):
        bmtd.evaluate(compile_constraints(congested, constraints), all_designs(congested, "FC").design(0))


def test_a_new_name_stays_free_for_the_user(congested):
    def constraints(model):
        model.cost = pyo.Var(bounds=(0, 1))
        model.late = pyo.Constraint(expr=sum(model.direct.values()) <= model.cost)

    assert not needs(compile_constraints(congested, constraints)).own_scenario_rows


def test_sensitivity_counts_the_extra_score_once(congested):
    profiles = {"cheap": {"cost": 2.0}, "quick": {"cvar": 3.0}}
    with ThreadPoolExecutor(1) as executor:
        options = {"method": "extensive", "workers": 1, "executor": executor, "topologies": "SAHS"}
        study = bmtd.sensitivity(congested, profiles=profiles, constraints=worst_day, **options)
    for name in profiles:
        designs = all_designs(congested.changed(weights=study.preferences.weights[name]), "SAHS")
        best = (designs.score + 0.1 * designs.arrival.max(axis=1) - 1).min()
        assert study.choices[name].score == pytest.approx(best, abs=1e-4)
        assert study.regret.query("profile == @name")["score"].min() == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_a_limit_on_a_hold_time_becomes_one_on_load_that_says_the_same(seed):
    designs = all_designs(problem := mixed_problem(seed), "DMAHS")
    own = SeededOnScenarios(problem, 0)
    changed, met = compile_constraints(problem, own), own.met_by(designs)
    margin = abs(designs.hold.max(axis=(1, 2), initial=0) - own.limit)
    for side in (met, ~met) if own.limit else ():
        for index in np.flatnonzero(side)[np.argsort(margin[side])[:10]]:
            design, table = designs.design(index), RouteTable(changed, designs.hubs(index))
            rows, limits = hub_rows(table), slice(len(problem.scenarios) * len(problem.network.candidates))
            level = np.zeros((len(table.hubs), rows.level.shape[1] // max(len(table.hubs), 1)))
            for k, hub in enumerate(table.hubs):
                level[k, : len(problem.levels[hub])] = np.equal(problem.levels[hub], design.capacity[hub])
            route = np.eye(len(table.first))[table.choice(design)]
            total = rows.route @ route.ravel() + rows.level @ level.ravel()
            assert (total <= rows.upper)[limits].all() == met[index]
