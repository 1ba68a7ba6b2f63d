from dataclasses import replace

import numpy as np
import pytest

from tests.worlds import arcs_of, fitted, history_of, town_network

NETWORK = town_network(20)


def trips(fixed, lanes, own=0.0):
    """Return the true usual hours, and a history of the given lanes. Each day has a shock of its own."""
    rng = np.random.default_rng(1)
    usual = (fixed + NETWORK.distances / 75) * rng.lognormal(0, own, (20, 20))
    hours = usual * rng.lognormal(0, 0.1, (80, 1, 1)) * rng.lognormal(0, 0.08, (80, 20, 20))
    return usual, history_of([NETWORK.flows.round()] * 80, travel=np.where(lanes, hours, np.nan))


@pytest.mark.parametrize("model", ["day-effect", "conjugate"])
@pytest.mark.parametrize(("fixed", "words"), [(0.0, "show: the distance at 7"), (1.0, "minutes plus")])
def test_short_lanes_tell_the_times_of_long_ones(model, fixed, words):
    lanes = NETWORK.distances < 300
    usual, history = trips(fixed, lanes)
    posterior = fitted(NETWORK, history, model, unobserved_arcs="speed")
    logs = np.log(posterior.sample(2000, 0).travel[:, ~lanes])
    assert np.exp(logs.mean(axis=0)) == pytest.approx(usual[~lanes], rel=0.04)
    assert logs.std(axis=0) == pytest.approx(np.hypot(0.1, 0.08), rel=0.2)
    assert (logs.mean(axis=1).std() > 0.08) == (model == "day-effect")
    assert f"{(lanes & arcs_of(NETWORK)).sum()} of 380 arcs" in posterior.findings[0]
    assert words in posterior.findings[0]


def test_an_unobserved_arc_is_as_uncertain_as_arcs_differ():
    lanes = np.zeros((20, 20), dtype=bool)
    lanes[:2] = True
    usual, history = trips(0.5, lanes, own=0.25)
    drawn = fitted(NETWORK, history, unobserved_arcs="speed").sample(2000, 0).travel
    low, high = np.quantile(drawn, [0.05, 0.95], axis=0)
    assert ((low < usual) & (usual < high))[~lanes & arcs_of(NETWORK)].mean() > 0.85


def test_one_lane_is_enough_and_none_leaves_the_prior():
    lanes = np.zeros((20, 20), dtype=bool)
    lanes[0, 1] = True
    usual, history = trips(0.0, lanes)
    drawn = fitted(NETWORK, history, unobserved_arcs="speed").sample(500, 0).travel
    assert np.median(drawn, axis=0).sum() == pytest.approx(usual.sum(), rel=0.25)
    untimed = replace(history, travel=None)
    first, second = (fitted(NETWORK, untimed, unobserved_arcs=how).sample(5, 0) for how in ("speed", "model"))
    assert np.array_equal(first.travel, second.travel)
