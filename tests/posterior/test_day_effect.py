from dataclasses import replace

import numpy as np
import pytest

from bmtd.posterior.observations import on_days
from bmtd.posterior.world import simulate_days, simulate_history
from tests.worlds import SPEED, arcs_of, fitted, history_of, town_network


def slowness(network, days):
    arcs = arcs_of(network)
    return np.log(days.travel[:, arcs] / (network.distances[arcs] / SPEED)).mean(axis=1)


def test_recovers_known_parameters():
    network, rng, days = town_network(8), np.random.default_rng(2), 1200
    spread = np.array([0.2, 0.1, 0.3, 0.05])
    correlation = np.array([[1, 0.5, 0, 0.3], [0.5, 1, 0.7, 0], [0, 0.7, 1, -0.3], [0.3, 0, -0.3, 1]])
    shock = rng.multivariate_normal(np.zeros(4), correlation, days) * spread
    busy = np.exp(shock[:, 0] - 0.02)[:, None, None]
    lost = 0.15 * np.exp(shock[:, 2:3] - 0.045) * np.ones(8)
    history = history_of(
        rng.poisson(network.flows * busy * rng.gamma(10, 0.1, (days, 8, 8))),
        travel=network.distances / SPEED * rng.lognormal(shock[:, 1, None, None], 0.25, (days, 8, 8)),
        reliability=rng.binomial(50, 1 - rng.beta(49 * lost, 49 * (1 - lost))) / 50,
        trials=np.full((days, 8), 50.0),
        cost=np.exp(0.1 + shock[:, 3]),
    )
    posterior = fitted(network, history)
    found, names = posterior.summary(), ("demand", "travel", "hub_loss", "cost")
    assert [found[f"{name}_shock"] for name in names] == pytest.approx(spread, rel=0.1)
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        assert found[f"{names[i]}_{names[j]}_correlation"] == pytest.approx(correlation[i, j], abs=0.1)
    assert found["demand_dispersion"] == pytest.approx(0.1, rel=0.05)
    assert found["travel_scatter"] == pytest.approx(0.25, rel=0.02)
    assert found["reliability_dispersion"] == pytest.approx(0.02, rel=0.15)
    assert (found["reliability"], found["log_cost"]) == pytest.approx((0.85, 0.1), abs=0.01)
    assert posterior.mean_demand == pytest.approx(network.flows, rel=0.06)
    assert posterior.sample(20_000, 0).demand.mean(axis=0) == pytest.approx(posterior.mean_demand, rel=0.02)


def test_storm_days_keep_their_shape_and_are_slow_and_unreliable_at_once():
    network = town_network(9)
    truth = simulate_days(network, SPEED, 10_000, 99)
    drawn = fitted(network, simulate_history(network, SPEED, 700, 0)).sample(10_000, 0)

    def features(days):
        slow, hubs = slowness(network, days), days.reliability[:, :4]
        storm, between = slow > 0.2, (slow > 0.15) & (slow < 0.2)
        return storm.mean(), between.mean(), hubs[storm].mean(), hubs[~storm].mean(), hubs.std()

    # A normal law of the same variance would have 0.04 of its days in a storm, and 0.07 in between.
    assert features(drawn) == pytest.approx(features(truth), abs=0.02)
    levels = [0.05, 0.5, 0.95, 0.99]
    totals = [np.quantile(days.demand.sum(axis=(1, 2)), levels) for days in (drawn, truth)]
    assert totals[0] == pytest.approx(totals[1], rel=0.04)


def test_finds_no_day_shock_where_there_is_none():
    network, rng = town_network(), np.random.default_rng(3)
    totals = fitted(network, history_of(rng.poisson(network.flows, (600, 6, 6)))).sample(5000, 0).demand
    assert totals.sum(axis=(1, 2)).std() == pytest.approx(np.sqrt(network.flows.sum()), rel=0.1)


def test_a_short_history_leaves_more_doubt_than_its_own_spread():
    network = town_network()
    history = simulate_history(network, SPEED, 8, 4)
    posterior = fitted(network, history)
    assert np.log(posterior.sample(20_000, 0).cost).std() > 1.1 * np.log(history.cost).std()
    assert "only 8 day" in posterior.warnings[0]


@pytest.mark.parametrize("unit", [60.0, 1 / 24])
def test_the_unit_of_time_does_not_matter_even_with_the_speed_in_another(unit):
    network = town_network()
    history = simulate_history(network, SPEED, 60, 0)
    history.travel[:, 0, 1] = np.nan
    hours = fitted(network, history).sample(200, 0).travel
    other = fitted(network, replace(history, travel=history.travel * unit)).sample(200, 0).travel
    assert other == pytest.approx(hours * unit, rel=1e-5)
    assert np.median(hours[:, 0, 1]) == pytest.approx(network.distances[0, 1] / SPEED, rel=0.1)


def test_demand_in_fractions_keeps_its_relative_spread():
    network = town_network(flows=None)
    history = simulate_history(town_network(), SPEED, 400, 0)
    drawn = fitted(network, replace(history, demand=history.demand / 1000)).sample(5000, 0).demand * 1000
    assert drawn.mean(axis=0) == pytest.approx(history.demand.mean(axis=0), rel=0.04)
    assert drawn.std(axis=0).sum() == pytest.approx(history.demand.std(axis=0).sum(), rel=0.05)


def test_one_freak_record_on_a_thin_arc_gives_no_absurd_draws():
    network = town_network()
    history = simulate_history(network, SPEED, 60, 0)
    history.travel[2:, 0, 1] = np.nan
    history.travel[0, 0, 1] *= 300
    assert fitted(network, history).sample(10_000, 0).travel.max() <= 2.001 * np.nanmax(history.travel)


def test_days_missing_from_the_demand_table_are_not_days_without_demand():
    network = town_network()
    history = simulate_history(network, SPEED, 90, 0)
    kept = np.arange(90) % 3 > 0
    gappy = replace(history, demand=np.where(kept[:, None, None], history.demand, np.nan))
    with_gaps, without = fitted(network, gappy), fitted(network, on_days(history, kept))
    assert with_gaps.mean_demand == pytest.approx(without.mean_demand)
    assert with_gaps.summary()["demand_shock"] == pytest.approx(without.summary()["demand_shock"], rel=0.05)
