"""What the two models that need no extra have in common."""

from dataclasses import replace

import numpy as np
import pytest

from bmtd.core.errors import InputError
from bmtd.core.scenarios import Leg
from bmtd.posterior.world import simulate_history
from tests.worlds import SPEED, arcs_of, fitted, history_of, town_network

pytestmark = [
    pytest.mark.parametrize("model", ["conjugate", "day-effect"]),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
NETWORK = town_network()


def test_the_seed_decides_the_scenarios(model):
    posterior = fitted(NETWORK, simulate_history(NETWORK, SPEED, 30, 0), model)
    first, again, other = (posterior.sample(20, seed) for seed in (1, 1, 2))
    for name in ("demand", "travel", "reliability", "cost"):
        assert np.array_equal(getattr(first, name), getattr(again, name))
        assert not np.array_equal(getattr(first, name), getattr(other, name))


def test_only_served_pairs_get_demand_and_self_flows_count(model):
    flows = NETWORK.flows.copy()
    flows[0, 1], flows[2, 2] = 0, 30
    network = replace(NETWORK, flows=flows)
    drawn = fitted(network, simulate_history(network, SPEED, 50, 0), model).sample(500, 0)
    assert np.array_equal(drawn.demand.any(axis=0), flows > 0)
    assert drawn.demand[:, 2, 2].mean() == pytest.approx(30, rel=0.15)


def test_tables_that_are_not_given(model):
    drawn = fitted(NETWORK, history_of([NETWORK.flows.round()] * 30), model).sample(3000, 0)
    assert (drawn.reliability == 1).all()
    assert (drawn.cost == 1).all()
    assert np.median(drawn.travel, axis=0) == pytest.approx(NETWORK.distances / SPEED, rel=0.03)


def test_real_history_with_gaps_rare_pairs_and_perfect_hubs(model):
    history = simulate_history(NETWORK, SPEED, 200, 0)
    history.demand[:, 0, 1] = np.arange(200) == 7
    history.demand[20:30], history.demand[40] = np.nan, 0
    history.travel[:, 1, 2], history.travel[50:60], history.travel[3, 0, 2] = np.nan, np.nan, 0
    history.reliability[:, 0], history.reliability[:, 1], history.reliability[5, 2] = 1, np.nan, 0
    history.cost[::2] = np.nan
    posterior = fitted(replace(NETWORK, flows=None), history, model)
    drawn = posterior.sample(4000, 0)
    assert 0 < drawn.demand[:, 0, 1].mean() < 0.02
    assert np.median(drawn.travel[:, 1, 2]) == pytest.approx(NETWORK.distances[1, 2] / SPEED, rel=0.1)
    assert drawn.reliability[:, 0].mean() > 0.995
    assert 0.75 < drawn.reliability[:, 1].mean() < 0.95
    assert drawn.cost.mean() == pytest.approx(np.nanmean(history.cost), rel=0.01)
    assert any("count as missing" in warning for warning in posterior.warnings)


@pytest.mark.parametrize("seed", range(40))
def test_any_thin_or_degenerate_history_gives_sane_scenarios(model, seed):
    rng = np.random.default_rng(seed)
    size, days = rng.choice([2, 3, 5]), rng.choice([1, 2, 3, 6, 25])
    network = town_network(size, seed)
    full = simulate_history(network, SPEED, days, seed)

    def spoiled(table):
        table = np.broadcast_to(table[:1], table.shape) if rng.random() < 0.3 else table  # never varies
        return np.where(rng.random(table.shape) < rng.choice([0, 0.5, 0.9, 1]), np.nan, table)

    demand = full.demand * (rng.random(full.demand.shape) < rng.choice([0.05, 1])) * rng.choice([1, 0.37])
    shares = spoiled(full.reliability if rng.random() < 0.7 else np.ones((days, size)))
    trials = full.trials if rng.random() < 0.5 else None
    history = history_of(
        demand, travel=spoiled(full.travel), reliability=shares, trials=trials, cost=spoiled(full.cost)
    )
    posterior = fitted(network, history, model)
    drawn, arcs = posterior.sample(4000, 0), arcs_of(network)
    assert np.isfinite(list(posterior.summary().values())).all()
    assert drawn.demand.mean(axis=0).sum() == pytest.approx(posterior.mean_demand.sum(), rel=0.25)
    assert np.abs(np.log(drawn.travel[:, arcs] * SPEED / network.distances[arcs])).max() < 5
    assert np.median(drawn.reliability) > 0.5
    assert np.median(drawn.cost) == pytest.approx(1, abs=0.25)


def cost_by_vehicle(days=80):
    rng = np.random.default_rng(0)
    cost = np.array([1.5, 0.6])[:, None, None] * rng.lognormal(0, 0.1, (days, 2, 6, 6))
    cost[:, 0, 0, 1] *= 2
    return replace(simulate_history(NETWORK, SPEED, days, 0), cost=cost, vehicles=("van", "truck"))


def test_each_leg_gets_the_cost_of_its_vehicle(model):
    legs = {"direct_vehicle": "van", "spoke_vehicle": "van", "hub_link_vehicle": "truck"}
    cost = fitted(NETWORK, cost_by_vehicle(), model, **legs).sample(1000, 0).cost
    assert np.array_equal(cost[:, Leg.DIRECT], cost[:, Leg.SPOKE])
    typical = np.median(cost, axis=0)
    found = typical[Leg.DIRECT, 0, 1], typical[Leg.DIRECT, 1, 0], typical[Leg.HUB_LINK, 0, 1]
    assert found == pytest.approx((3.0, 1.5, 0.6), rel=0.07)


def test_vehicles_must_be_assigned_and_known(model):
    with pytest.raises(InputError) as raised:
        fitted(NETWORK, cost_by_vehicle(5), model, direct_vehicle="van", spoke_vehicle="truk")
    assert 'Did you mean "truck"' in raised.value.problems[0]
    assert "posterior.hub_link_vehicle is needed" in raised.value.problems[1]


def test_flows_in_other_units_than_the_history_are_pointed_out(model):
    history = simulate_history(NETWORK, SPEED, 30, 0)
    assert not fitted(NETWORK, history, model).warnings
    assert (
        "check their units" in fitted(replace(NETWORK, flows=365 * NETWORK.flows), history, model).warnings[0]
    )


def test_a_history_without_demand_is_refused(model):
    with pytest.raises(InputError, match="no day with demand"):
        fitted(NETWORK, history_of(np.full((3, 6, 6), np.nan)), model)
