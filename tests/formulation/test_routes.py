import numpy as np
import pytest

from bmtd.core.settings import threshold
from bmtd.core.topology import Topology
from bmtd.formulation.routes import RouteTable
from bmtd.formulation.terms import hold_time, level_cost
from bmtd.formulation.terms.congestion import hub_hold_time, tangent, utilisation_limit
from tests.brute import all_designs
from tests.tiny import UNCONSTRAINED, tiny_problem


@pytest.mark.parametrize("seed", range(20))
def test_the_table_adds_up_to_the_brute_force_figures(seed):
    free = dict.fromkeys(("node", "hub", "spoke", "hub_link"), 0.0)
    problem = tiny_problem(seed, costs=free, **UNCONSTRAINED)
    table, designs = RouteTable(problem, problem.network.candidates), all_designs(problem, "DMAHS")
    pairs, hubs = np.arange(len(table.cost)), list(table.hubs)
    assert table.hours.flags.c_contiguous
    assert designs.arrival.max() <= table.longest_arrival
    for index in np.linspace(0, len(designs) - 1, 10).astype(int):
        design = designs.design(index)
        choice = table.choice(design)
        assert table.design(design.topology, choice, design.capacity).key == design.key
        capacity = sum(
            level_cost(problem, hub)[problem.levels[hub].index(level)]
            for hub, level in design.capacity.items()
            if level
        )
        assert table.cost[pairs, choice].sum() + capacity == pytest.approx(designs.expected_cost[index])
        assert table.emission[pairs, choice].sum() == pytest.approx(designs.emission[index])
        arrival = table.hours[:, pairs, choice] + designs.hold[index][:, hubs] @ table.through[choice].T
        np.testing.assert_allclose(arrival.max(axis=1, initial=0), designs.arrival[index])


def test_allowed_routes_follow_the_topology_and_the_requirements():
    problem = tiny_problem(0, **UNCONSTRAINED)
    pairs = [tuple(problem.network.nodes[i] for i in pair) for pair in np.argwhere(problem.served)]
    problem = problem.changed(require={"direct_links": pairs[:1], "no_direct_links": pairs[1:2]})
    table = RouteTable(problem, problem.network.candidates[:1])
    assert table.allowed(Topology.DSAHS)[:3].tolist() == [[True, False], [False, True], [True, True]]
    assert table.allowed(Topology.MAHS)[:3].tolist() == [[False, False], [False, True], [False, True]]
    assert table.allowed(Topology.FC)[:3].tolist() == [[True, False], [False, False], [True, False]]


def test_a_design_over_other_hubs_has_no_choice():
    problem = tiny_problem(0, **UNCONSTRAINED)
    with pytest.raises(ValueError, match="not in the route table"):
        RouteTable(problem, ()).choice(all_designs(problem, "MAHS").design(0))


@pytest.mark.parametrize("power", [1.0, 1.28, 2.0, 3.0])
def test_tangents_touch_the_curve_and_stay_below(power):
    points = np.linspace(0, 9, 19)
    slope, intercept = tangent(points, 0.3, power)
    lines = np.outer(points, slope) + intercept
    np.testing.assert_allclose(lines.diagonal(), hold_time(points, 0.3, power))
    np.testing.assert_allclose(lines.max(axis=1), hold_time(points, 0.3, power))


@pytest.mark.parametrize(("limit", "congestion"), [(8.0, 0.4), (8.0, 0.0), (0.0, 0.4), (1e-3, 50.0)])
def test_the_utilisation_limit_is_the_last_that_meets_the_hold_limit(limit, congestion):
    problem = tiny_problem(0, risk={"hold_limit": limit}, times={"congestion": congestion})
    hub = problem.network.candidates[0]
    last = utilisation_limit(problem, hub)
    assert hub_hold_time(problem, hub, last) <= threshold(limit)
    assert hub_hold_time(problem, hub, np.nextafter(last, np.inf)) > threshold(limit)
    assert (
        utilisation_limit(problem.changed(risk={"hold_limit": None, "min_hold_reliability": None}), hub)
        == np.inf
    )
