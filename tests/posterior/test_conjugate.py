import numpy as np
import pandas as pd
import pytest

from bmtd.core.network import Network
from bmtd.instance.loading import load_inputs
from tests.worlds import SPEED, arcs_of, fitted, history_of, town_network


def test_table_13(shared):
    inputs = load_inputs(shared / "reference/cab12/history.toml")
    posterior = fitted(inputs.network, inputs.history, "conjugate")
    table = {"demand": 25.3028, "log_travel": 2.0441, "reliability": 0.8285, "log_cost": -0.0018}
    assert posterior.summary() == pytest.approx(table, abs=5e-5)
    expected = pd.read_csv(shared / "reference/cab12/posterior_mean_flows.csv")
    cells = expected["origin"].map(inputs.network.index), expected["destination"].map(inputs.network.index)
    assert posterior.mean_demand[cells] == pytest.approx(expected["flow"].to_numpy(), rel=1e-9)


def test_samplers_match_closed_form_moments():
    network = Network(("A", "B"), [[0, 116], [116, 0]], flows=[[0, 5], [0, 0]])
    demand, travel = np.zeros((3, 2, 2)), np.full((3, 2, 2), np.nan)
    demand[:, 0, 1], travel[:, 0, 1] = [4, 9, 11], np.exp([0.5, 0.9, 1.3])
    shares, trials = np.array([[0.5, np.nan]] * 3), np.array([[10.0, np.nan]] * 3)
    history = history_of(
        demand, travel=travel, reliability=shares, trials=trials, cost=np.exp([0.1, 0.2, 0.3])
    )
    drawn = fitted(network, history, "conjugate").sample(200_000, 0)

    def assert_moments(values, mean, variance):
        assert values.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / len(values)))
        assert values.var() == pytest.approx(variance, rel=0.025)

    def normal_inverse_gamma(prior_mean, beta, mean, squares):
        beta += squares / 2 + 3 * 3 / 6 * (mean - prior_mean) ** 2 / 2
        return (prior_mean + mean) / 2, beta / 3.5 * (1 + 1 / 6)

    assert_moments(drawn.demand[:, 0, 1], 64 / 11, 64 / 11 * (1 + 1 / 11))
    assert_moments(np.log(drawn.travel[:, 0, 1]), *normal_inverse_gamma(np.log(2), 0.10, 0.9, 0.32))
    assert_moments(np.log(drawn.travel[:, 1, 0]), np.log(2), 0.10 / 2 * (1 + 1 / 3))  # never seen: the prior
    assert_moments(np.log(drawn.cost), *normal_inverse_gamma(0.0, 0.08, 0.2, 0.02))
    assert_moments(drawn.reliability[:, 0], 33 / 52.5, 33 * 19.5 / 52.5**2 / 53.5)
    assert_moments(drawn.reliability[:, 1], 0.8, 0.8 * 0.2 / 23.5)
    assert not drawn.demand[:, 1, 0].any()


def test_recovers_known_parameters_from_a_wrong_prior():
    network, rng, days = town_network(), np.random.default_rng(1), 1500
    rates, arcs = 1.5 * network.flows, arcs_of(network)
    history = history_of(
        rng.poisson(rates, (days, 6, 6)),
        travel=1.4 * network.distances / SPEED * rng.lognormal(0, 0.3, (days, 6, 6)),
        reliability=rng.binomial(20, 0.6, (days, 6)) / 20,
        trials=np.full((days, 6), 20.0),
        cost=rng.lognormal(0.25, 0.1, days),
    )
    posterior = fitted(network, history, "conjugate")
    drawn = posterior.sample(4000, 0)
    slowness = np.log(drawn.travel[:, arcs] / (network.distances[arcs] / SPEED))
    assert posterior.mean_demand == pytest.approx(rates, rel=0.03)
    assert (slowness.mean(), slowness.std()) == pytest.approx((np.log(1.4), 0.3), abs=0.01)
    assert posterior.summary()["reliability"] == pytest.approx(0.6, abs=0.01)
    assert (np.log(drawn.cost).mean(), np.log(drawn.cost).std()) == pytest.approx((0.25, 0.1), abs=0.01)
