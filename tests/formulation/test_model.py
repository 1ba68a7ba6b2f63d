import math

import numpy as np
import pytest
from pyomo.environ import Binary, Constraint, ConstraintList, Objective, Var, value
from scipy.optimize import Bounds, LinearConstraint, milp

import bmtd
from bmtd.core.network import Network
from bmtd.core.settings import Settings, Weights
from bmtd.core.topology import Topology
from bmtd.formulation import size
from bmtd.formulation.constraints import compile_constraints
from bmtd.formulation.design import add_hub_network, add_routes
from bmtd.formulation.matrices import compile_model
from bmtd.formulation.model import (
    add_score,
    chosen_design,
    distance_from,
    empty_model,
    hub_set_model,
)
from bmtd.formulation.terms.congestion import add_tangents_at
from bmtd.solver.extensive import solve_extensive
from bmtd.solver.outcome import Request
from tests.brute import all_designs, best_score
from tests.tiny import UNCONSTRAINED, tiny_problem

TOLERANCE = 1e-7


@pytest.fixture(scope="module")
def congested():
    changes = {
        "times": {"congestion": 0.5, "congestion_power": 3.0},
        "design": {"capacity_levels": (30.0, 45.0)},
    }
    return tiny_problem(10, weights={"cvar": 0.3}, **changes, **UNCONSTRAINED)


def least(form):
    return milp(
        form.objective * 1e4,
        constraints=LinearConstraint(form.matrix, form.row_lower, form.row_upper),
        integrality=form.integer,
        bounds=Bounds(form.lower, form.upper),
        options={"mip_rel_gap": 0},
    )


def assert_best_among(model, designs, kept):
    """The constraint must bind, and the model's optimum must be the best design that it keeps."""
    assert kept.any()
    assert not kept[0]
    outcome = bmtd.solve_model(model, tolerance=TOLERANCE)
    assert outcome.status == "optimal"
    assert outcome.score == pytest.approx(designs.score[kept][0], abs=TOLERANCE)
    assert chosen_design(model).key == outcome.design.key


@pytest.mark.parametrize("seed", [24, 26, 29, 35, 38, 47])
def test_the_model_is_solved_exactly_from_two_tangents(seed):
    problem = tiny_problem(seed)
    for topology in ("FC", "SAHS", "drahs"):
        outcome = bmtd.solve_model(bmtd.build_model(problem, topology, tangents=2), tolerance=TOLERANCE)
        best = best_score(problem, topology.upper())
        assert outcome.status == ("infeasible" if best == math.inf else "optimal")
        assert outcome.score == (None if best == math.inf else pytest.approx(best, abs=TOLERANCE))


@pytest.mark.parametrize("carrier", [False, True])
@pytest.mark.parametrize("seed", range(24))
def test_the_objective_at_a_fixed_design_is_the_evaluators_score(seed, carrier):
    problem, topology = tiny_problem(seed, carrier=carrier), list(Topology)[seed % 7]
    if not len(designs := all_designs(problem, topology)):
        designs = all_designs(problem := problem.changed(**UNCONSTRAINED), topology)
    model = bmtd.build_model(problem, topology, tangents=2)
    for index in {0, len(designs) // 3, len(designs) - 1}:
        evaluation = bmtd.evaluate(problem, designs.design(index))
        add_tangents_at(model, evaluation)
        model.del_component("pinned")
        model.pinned = Constraint(expr=distance_from(model, evaluation.design) <= 0)
        form, _ = compile_model(model)
        solved = least(form)
        assert form.objective @ solved.x + form.offset == pytest.approx(evaluation.score, abs=1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_the_model_of_a_hub_set_holds_each_design_at_its_true_values(seed):
    problem, topology = tiny_problem(seed, carrier=seed % 2), list(Topology)[seed % 7]
    if not len(designs := all_designs(problem, topology)):
        designs = all_designs(problem := problem.changed(**UNCONSTRAINED), topology)
    for index in {0, len(designs) - 1}:
        found = bmtd.evaluate(problem, designs.design(index))
        model, risk = hub_set_model(problem, topology, designs.hubs(index)), problem.settings.risk
        assert (
            not {"open", "through", "hold", "latest_arrival", "past_promise"} & model.frame.variables.keys()
        )
        threshold = np.quantile(found.arrival, risk.alpha, method="inverted_cdf")
        over = found.hold > (risk.hold_limit or math.inf)
        true = {
            "route": np.eye(len(model.frame.table.first))[model.frame.table.choice(found.design)],
            "value_at_risk": np.array([threshold]),
            "excess": np.maximum(found.arrival - threshold, 0),
            "late": found.arrival > (risk.service_target or math.inf),
            "over": over,
            "any_over": over.any(axis=1),
            "late_parcels": found.late_parcels,
        }
        model.pinned = ConstraintList()
        for name in true.keys() & model.frame.variables.keys():
            where = model.frame.exists[name]
            for variable, number in zip(model.frame.variables[name][where], true[name][where], strict=True):
                model.pinned.add(variable == float(number))
        for key in found.design.hubs.items():
            if key[1]:
                model.pinned.add(model.level[key] == 1)
        form, columns = compile_model(model)
        assert np.isfinite([form.lower, form.upper]).all()
        solved = least(form)
        assert form.objective @ solved.x + form.offset == pytest.approx(found.score, abs=1e-7)
        for variable, number in zip(columns, solved.x, strict=True):
            variable.set_value(number, skip_validation=True)
        if problem.settings.weights.cost:
            np.testing.assert_allclose([value(model.cost[b]) for b in model.scenarios], found.cost)


def test_the_model_of_a_hub_set_counts_its_open_hubs_in_the_extra_score(congested):
    def constraints(model):
        model.extra_score = 0.5 + 2 * sum(model.open.values())

    problem, hubs = congested.changed(weights=Weights(cost=1.0)), tuple(congested.network.candidates[:2])
    plain, scored = (
        compile_model(hub_set_model(each, Topology.MAHS, hubs))[0]
        for each in (problem, compile_constraints(problem, constraints))
    )
    assert scored.offset - plain.offset == pytest.approx(4.5)


def test_a_model_composed_of_the_blocks(congested):
    model = empty_model(congested, "DSAHS")
    add_routes(model)
    add_hub_network(model, allocations=1)
    add_score(model)
    assert bmtd.solve_model(model).score == pytest.approx(best_score(congested, "DSAHS"), abs=2e-5)


def test_a_constraint_on_hubs_by_name_after_a_first_solve(congested):
    designs, model = all_designs(congested, "DMAHS"), bmtd.build_model(congested, "DMAHS")
    assert bmtd.solve_model(model, tolerance=0).score == pytest.approx(designs.score[0], abs=1e-9)
    hub = designs.hubs(0)[0]
    closed = model.clone()
    closed.open[congested.network.nodes[hub]].fix(0)
    assert_best_among(closed, designs, ~designs.open[:, hub])
    assert bmtd.solve_model(model).score == pytest.approx(designs.score[0], abs=1e-5)


def test_a_required_link_is_used_even_if_it_costs_nothing(congested):
    problem = congested.changed(costs={"hub_link": 0.0, "spoke": 0.0})
    designs, model = all_designs(problem, "DMAHS"), bmtd.build_model(problem, "DMAHS")
    first, last = problem.network.candidates[:2]
    model.linked = Constraint(
        expr=model.hub_link[problem.network.nodes[first], problem.network.nodes[last]] == 1
    )
    assert_best_among(model, designs, ((designs.first == first) & (designs.last == last)).any(axis=1))


def test_a_constraint_on_hold_times_is_met_on_the_true_curve(congested):
    designs, model = all_designs(congested, "MAHS"), bmtd.build_model(congested, "MAHS", tangents=2)
    longest = designs.hold.max(axis=(1, 2))
    limit = float(longest[0] + longest.min()) / 2
    model.quick = Constraint(model.hold.index_set(), rule=lambda m, b, hub: m.hold[b, hub] <= limit)
    assert_best_among(model, designs, longest <= limit)


def test_a_constraint_with_a_variable_of_the_users(congested):
    problem = congested.changed(weights={"cvar": 0.0, "late": 0.0, "hold": 0.0})
    designs, model = all_designs(problem, "MAHS"), bmtd.build_model(problem, "MAHS")
    loads = designs.load[:, 0, problem.network.candidates]
    limit = float(loads[0].max()) - 0.5
    model.busy = Var(model.hubs, within=Binary)
    model.flag = Constraint(model.hubs, rule=lambda m, hub: m.hub_load[0, hub] <= limit + 1000 * m.busy[hub])
    model.none_busy = Constraint(expr=sum(model.busy.values()) <= 0)
    assert_best_among(model, designs, (loads <= limit).all(axis=1))
    assert value(model.score) == pytest.approx(designs.score[(loads <= limit).all(axis=1)][0])


def test_models_that_cannot_be_solved_exactly_are_refused(congested):
    model = bmtd.build_model(congested, "SAHS")
    model.curved = Constraint(expr=model.value_at_risk**2 <= 400)
    with pytest.raises(bmtd.InputError, match="nonlinear"):
        bmtd.solve_model(model)
    assert model.score.active
    model.score.deactivate()
    model.cheap = Objective(expr=model.expected_cost)
    with pytest.raises(bmtd.InputError, match="objective has been changed"):
        bmtd.solve_model(model)
    with pytest.raises(bmtd.InputError, match="made by build_model"):
        bmtd.solve_model(congested)
    with pytest.raises(bmtd.InputError, match="tangents"):
        bmtd.build_model(congested, "SAHS", tangents=1)
    with pytest.raises(bmtd.InputError, match="Unknown topology"):
        bmtd.build_model(congested, "star")


@pytest.mark.parametrize(
    "changes",
    [
        {"risk": {"max_cost": 0.0}},
        {"design": {"min_hubs": 2, "max_hubs": None}, "require": {"closed_hubs": ("Aston", "Bray", "Cork")}},
    ],
)
def test_rules_that_the_data_alone_break_make_the_model_infeasible(congested, changes):
    network = Network(congested.network.nodes, congested.network.distances)
    settings = congested.settings.changed(
        costs={"hub": 1.0, "spoke": 1.0, "hub_link": 1.0, "node": 1.0}, **changes
    )
    problem = bmtd.Problem(
        network, congested.scenarios, settings, congested.served, congested.planning_demand
    )
    assert bmtd.solve_model(bmtd.build_model(problem, "DMAHS")).status == "infeasible"


@pytest.mark.parametrize("seed", range(8))
def test_the_size_estimate_is_not_below_the_size(seed):
    problem = tiny_problem(seed, carrier=seed % 2, **UNCONSTRAINED)
    for topology in (Topology.FC, Topology.SAHS, Topology.DRAHS):
        matrices, _ = compile_model(bmtd.build_model(problem, topology))
        assert matrices.matrix.nnz <= size.coefficients(problem, topology)


def test_a_model_past_the_limit_is_refused_before_it_is_built(tmp_path, monkeypatch):
    monkeypatch.setattr("bmtd.formulation.model.RouteTable", None)
    square = np.ones((40, 40))
    network = Network(tuple(f"N{i}" for i in range(40)), square)
    scenarios = bmtd.Scenarios.nominal(square[None], square, 1.0)
    problem = bmtd.Problem(network, scenarios, Settings(), square > 0, square)
    for attempt in (
        lambda: bmtd.build_model(problem, "MAHS"),
        lambda: bmtd.export_model(problem, "MAHS", tmp_path / "large.lp"),
        lambda: bmtd.solve(problem, method="extensive"),
        lambda: solve_extensive(problem, Request(), workers=None),
    ):
        with pytest.raises(bmtd.InputError, match="the limit is 10,000,000"):
            attempt()
    assert list(tmp_path.iterdir()) == []
