"""Without [forecast], scenarios are the release's. It drew these figures."""

from dataclasses import replace

import numpy as np
import pytest

from bmtd.posterior.world import simulate_history
from tests.worlds import SPEED, fitted, town_network

RELEASED = {
    "conjugate": ([1003, 967, 1010, 979, 995], [1633.6367338252048, 27.153484199304494, 5.194490675754906]),
    "day-effect": ([1064, 623, 1001, 1279, 792], [1661.8346260724225, 26.74219857217709, 5.1027747608513945]),
}


@pytest.mark.parametrize("model", RELEASED)
def test_a_history_with_unobserved_arcs(model):
    history = simulate_history(network := town_network(), SPEED, 40, 0)
    travel = history.travel.copy()
    travel[:, 2:, 2:] = np.nan
    drawn, (parcels, sums) = (
        fitted(network, replace(history, travel=travel), model).sample(5, 7),
        RELEASED[model],
    )
    assert drawn.demand.sum(axis=(1, 2)).tolist() == parcels
    assert [each.sum() for each in (drawn.travel, drawn.reliability, drawn.cost)] == pytest.approx(
        sums, rel=1e-9
    )
