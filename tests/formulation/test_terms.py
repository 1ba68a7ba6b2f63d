import subprocess
import sys

import numba
import numpy as np
import pytest

from bmtd.formulation import terms
from tests.brute import all_designs
from tests.tiny import UNCONSTRAINED, tiny_problem


@pytest.mark.parametrize("seed", range(20))
def test_the_terms_of_a_design_add_up_to_the_brute_force_figures(seed):
    problem = tiny_problem(seed, **UNCONSTRAINED)
    hubs, designs = list(problem.network.candidates), all_designs(problem, "DMAHS")
    costs, emissions = (terms.by_leg(each, problem, hubs) for each in (terms.leg_cost, terms.leg_emission))
    hours = terms.leg_hours(problem, hubs)
    for index in np.linspace(0, len(designs) - 1, 10).astype(int):
        design, emission, arrival = designs.design(index), 0.0, 0.0
        cost = terms.constant_cost(problem) + terms.hub_cost(problem, list(design.capacity)).sum()
        cost += terms.spoke_cost(problem, hubs)[design.spokes[:, hubs]].sum()
        cost += terms.hub_link_cost(problem, hubs)[design.hub_links[np.ix_(hubs, hubs)]].sum()
        for hub, level in design.capacity.items():
            cost += terms.level_cost(problem, hub)[problem.levels[hub].index(level)] if level else 0.0
        for p, (i, j) in enumerate(zip(*problem.pairs, strict=True)):
            passed = list({design.first[i, j], design.last[i, j]} - {-1})
            if passed:
                k, m = hubs.index(design.first[i, j]), hubs.index(design.last[i, j])
                paid, emitted = (
                    each.collection[p, k] + each.hub_link[p, k, m] + each.distribution[p, m]
                    for each in (costs, emissions)
                )
                way = hours.collection[i, k] + hours.hub_link[k, m] + hours.distribution[j, m]
            else:
                paid, emitted, way = costs.direct[p], emissions.direct[p], hours.direct[p]
            cost, emission = cost + paid + len(passed) * terms.visit_cost(problem)[p], emission + emitted
            held = designs.hold[index][:, passed].sum(axis=1)
            arrival = np.maximum(arrival, (way + held) * (terms.load(problem)[p] > 0))
        assert cost == pytest.approx(designs.expected_cost[index])
        assert emission == pytest.approx(designs.emission[index])
        np.testing.assert_allclose(arrival, designs.arrival[index])


@pytest.mark.parametrize("power", [1.0, 1.28, 3.0])
def test_the_slope_is_the_derivative_of_the_hold_time(power):
    points, step = np.linspace(0.1, 9, 10), 1e-6
    rise = terms.hold_time(points + step, 0.3, power) - terms.hold_time(points - step, 0.3, power)
    np.testing.assert_allclose(terms.hold_slope(points, 0.3, power), rise / (2 * step), rtol=1e-6)


def test_numba_compiles_the_hold_time_as_it_stands():
    for function in (terms.hold_time, terms.hold_slope):
        compiled = numba.njit(function)
        for arguments in ((0.0, 0.3, 1.0), (0.0, 0.3, 2.0), (1.7, 0.3, 1.28)):
            assert compiled(*arguments) == pytest.approx(function(*arguments))


def test_the_terms_need_no_pyomo():
    program = "import sys, bmtd.formulation.routes; sys.exit('pyomo' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
