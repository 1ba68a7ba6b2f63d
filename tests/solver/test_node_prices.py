"""The node prices' bound and the annealer's circulation, against the evaluator on every step of a walk."""

import numpy as np
import pytest

import bmtd
from bmtd.solver.heuristics.side_terms import count_route, price_side_terms, side_terms_of
from bmtd.solver.hub_set import HubSet, Pairs


def lopsided(seed):
    """Return a hub set of a network in which some nodes send far more than they get."""
    rng, size = np.random.default_rng(seed), 5
    demand = rng.uniform(0, 30, (6, size, size)) * rng.uniform(0.1, 2, (size, 1))
    capacity = 40 if seed % 3 else {"hub_link": 70, "*": 40}
    vehicles = {
        "capacity": capacity,
        "cost": 1,
        "empty": [0.8, 1.0, 0.3, 0.8][seed % 4],
        "whole_spot": seed > 3,
    }
    problem = bmtd.make_problem(
        nodes=tuple("ABCDE"),
        distances=rng.uniform(10, 200, (size, size)),
        scenarios={"demand": demand},
        settings={
            "vehicles": vehicles,
            "weights": {"cost": 1},
            "scale": dict.fromkeys(("cost", "cvar", "emission"), (0, 1)),
        },
    )
    return HubSet(Pairs(problem), (0, 1)), rng


@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_priced_lanes_are_a_bound_and_the_circulation_closes_it(seed, direct):
    hub_set, rng = lopsided(seed)
    pairs, level, none = np.arange(len(hub_set.cost)), np.zeros(2, dtype=int), np.zeros((0, 0), dtype=int)
    choice = rng.integers(1 - direct, 5, len(pairs))
    side = side_terms_of(hub_set, choice, level)
    for p in pairs:
        count_route(side, p, choice[p], 1.0)
    assert hub_set.prices.any()
    for p in rng.choice(pairs, 8):
        count_route(side, p, choice[p], -1.0)
        choice[p] = rng.integers(1 - direct, 5)
        count_route(side, p, choice[p], 1.0)
        design = hub_set.table.design(bmtd.Topology.DMAHS, choice, {0: None, 1: None})
        true, rates = bmtd.evaluate(hub_set.problem, design).score, hub_set.cost[pairs, choice].sum()
        bound, balanced = (
            rates + price_side_terms(side, level, none, none, 0.0, x)[0] for x in (-np.inf, np.inf)
        )
        assert rates <= true
        assert bound <= balanced + 1e-6
        assert not side.circulation.spare.any()
        # Direct lanes keep their vehicles here, where the evaluator may do better.
        assert 0.999 * true <= balanced <= (1.1 * true if direct else true + 1e-6)

        fleet, flows = hub_set.fleet, side.flow[side.lanes[:, 0] > 0]
        counts, used = np.arange(1, 30)[:, None], np.flatnonzero(side.lanes[:, 0] > 0)
        over = np.maximum(flows - (counts * fleet.capacity[used])[..., None], 0)
        lanes = (
            (counts * fleet.vehicle_cost[used] + (over * fleet.spot_cost[used]).sum(axis=2)).min(axis=0).sum()
        )
        surplus = lanes - hub_set.by_rate[pairs, choice].sum()
        assert -1e-6 <= surplus <= true - rates + 1e-6
