import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from bmtd.core.evaluator import evaluate
from bmtd.core.settings import threshold
from bmtd.core.topology import Topology
from bmtd.formulation.needs import needs
from bmtd.formulation.routes import RouteTable
from bmtd.solver.compiled import compile_restriction
from tests.brute import all_designs
from tests.tiny import UNCONSTRAINED, tiny_problem


def point(compiled, table, evaluation, starts):
    """Return the columns' values at a design, with the scenarios in groups that begin at `starts`."""
    problem, design, hubs = table.problem, evaluation.design, list(table.hubs)
    risk, x = (
        problem.settings.risk,
        np.zeros(len(compiled.objective) + 1),
    )  # the last takes what has no column
    choice = table.choice(design)
    x[compiled.route[np.arange(len(choice)), choice]] = 1
    for k, hub in enumerate(hubs):
        if problem.levels[hub]:
            x[compiled.level[k, problem.levels[hub].index(design.capacity[hub])]] = 1
    x[compiled.spoke], x[compiled.hub_link] = design.spokes[:, hubs], design.hub_links[np.ix_(hubs, hubs)]
    arrival, over = evaluation.arrival, evaluation.hold > threshold(risk.hold_limit)
    x[compiled.value_at_risk] = level = np.quantile(arrival, risk.alpha, method="inverted_cdf")
    x[compiled.excess] = np.add.reduceat(np.maximum(arrival - level, 0), starts)
    x[compiled.late] = np.add.reduceat(1 * (arrival > threshold(risk.service_target)), starts)
    x[compiled.over] = np.add.reduceat(1 * over, starts)
    x[compiled.any_over] = np.add.reduceat(1 * over.any(axis=1), starts)
    return x[:-1]


@pytest.mark.parametrize("seed", range(36))
def test_a_design_meets_the_rows_just_when_feasible_and_the_objective_is_its_score(seed):
    problem = tiny_problem(seed, design={"min_hubs": 0}, require=UNCONSTRAINED["require"])
    loose = all_designs(problem.changed(**UNCONSTRAINED), "DMAHS")
    starts = np.arange(0, len(problem.scenarios), 2)
    sizes = np.diff(starts, append=len(problem.scenarios))
    table = RouteTable(problem, loose.hubs(loose.open.sum(axis=1).argmax()))
    same_hubs = np.flatnonzero(loose.open.sum(axis=1) == len(table.hubs))
    same_hubs = same_hubs[loose.open[same_hubs][:, table.hubs].all(axis=1)]
    for topology in list(Topology)[1:]:
        allowed = table.allowed(topology)
        compiled = compile_restriction(table, topology, allowed, (sizes, sizes, sizes))
        assert np.isfinite([compiled.lower, compiled.upper]).all()
        assert ((compiled.route >= 0) == allowed).all()
        for pair, row in enumerate(compiled.assignment):
            assert set(compiled.matrix[[row]].indices) == set(compiled.route[pair, allowed[pair]])
        usable = same_hubs[topology.allows_direct | (loose.first[same_hubs] >= 0).all(axis=1)]
        for index in usable[np.linspace(0, len(usable) - 1, 10).astype(int)]:
            evaluation = evaluate(problem, loose.design(index).under(topology))
            x = point(compiled, table, evaluation, starts)
            rows = compiled.matrix @ x
            meets = ((compiled.row_lower - 1e-11 <= rows) & (rows <= compiled.row_upper + 1e-11)).all()
            assert meets == evaluation.feasible
            assert ((compiled.lower <= x) & (x <= compiled.upper)).all()
            assert compiled.objective @ x + compiled.offset == pytest.approx(evaluation.score, abs=1e-10)


@pytest.mark.parametrize("seed", [4, 7, 10])
@pytest.mark.parametrize("topology", ["SAHS", "RAHS", "DSAHS", "DMAHS"])
def test_without_time_the_restriction_is_exact_on_any_subset_of_routes(seed, topology):
    weights = {"cost": 1.0, "cvar": 0.0, "late": 0.0, "hold": 0.0}
    problem = tiny_problem(seed, weights=weights, design={"max_hubs": None}, **UNCONSTRAINED)
    assert not needs(problem).scenarios
    table, designs = RouteTable(problem, problem.network.candidates), all_designs(problem, topology)
    full = np.flatnonzero(designs.open.sum(axis=1) == len(table.hubs))
    pairs = np.arange(len(table.cost))
    allowed = table.allowed(Topology(topology)) & (np.random.default_rng(seed).random(table.cost.shape) < 0.6)
    allowed[pairs, table.choice(designs.design(full[-1]))] = True
    position = np.zeros(problem.network.size, dtype=int)
    position[list(table.hubs)] = range(len(table.hubs))
    routes = np.where(
        designs.first < 0, 0, 1 + position[designs.first] * len(table.hubs) + position[designs.last]
    )
    expected = designs.score[full][allowed[pairs, routes[full]].all(axis=1)].min()

    one = np.array([len(problem.scenarios)])
    compiled = compile_restriction(table, Topology(topology), allowed, (one, one, one))
    assert compiled.value_at_risk == compiled.late[0] == compiled.any_over[0] == -1
    solved = milp(
        compiled.objective,
        constraints=LinearConstraint(compiled.matrix, compiled.row_lower, compiled.row_upper),
        integrality=compiled.integer,
        bounds=Bounds(compiled.lower, compiled.upper),
        options={"mip_rel_gap": 0},
    )
    assert solved.fun + compiled.offset == pytest.approx(expected, abs=1e-6)
