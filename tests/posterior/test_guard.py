"""The guard stops a model that has broken down, and nothing else."""

from dataclasses import replace

import numpy as np
import pytest

import bmtd
from bmtd.core.errors import InputError
from bmtd.core.settings import Settings
from bmtd.posterior import fit
from bmtd.posterior.settings import PosteriorSettings
from bmtd.posterior.world import simulate_history
from tests.carriers import Carrier
from tests.worlds import SPEED, fitted, town_network

NETWORK = town_network()
HISTORY = simulate_history(NETWORK, SPEED, 60, 0)
RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("field", "spoil", "cause"),
    [
        ("demand", lambda x: 0 * x, "0 parcels on average"),
        ("demand", lambda x: 3 * x, "on average, and the fit expects"),
        ("demand", lambda x: x * RNG.gamma(0.2, 5, (len(x), 1)), "totals run from"),
        ("demand", lambda x: x * RNG.gamma(0.1, 10, x.shape), "typically vary by"),
        ("log_travel", lambda x: x + np.log(60), "hours, and all of the history's"),
    ],
)
def test_draws_that_are_far_off_stop_with_the_cause(monkeypatch, field, spoil, cause):
    posterior, unguarded = fitted(NETWORK, HISTORY), fitted(NETWORK, HISTORY, guard=False)
    draw = type(posterior)._draw

    def broken(*arguments):
        cells = draw(*arguments)
        return cells._replace(**{field: spoil(getattr(cells, field))})

    monkeypatch.setattr(type(posterior), "_draw", broken)
    with pytest.raises(InputError, match=cause):
        posterior.sample(120, 0)
    assert len(unguarded.sample(120, 0)) == 120


@pytest.mark.parametrize("seed", range(3))
def test_legitimate_draws_pass(seed):
    rng = np.random.default_rng(seed)
    carrier = Carrier(
        seed, int(rng.integers(2, 7)), int(rng.choice([3, 12, 60])), parcels=float(rng.choice([0.2, 2, 300])),
        peak=rng.choice([0, 2]), dispersion=rng.choice([0.002, 1]), shock=rng.choice([0.01, 0.4]),
    )  # fmt: skip
    growth = [0.05, 30.0, {"D0": 50.0, "D1": 0.0}][rng.integers(3)]
    level = ["expected", "drawn", 0.99][rng.integers(3)]
    planned = carrier.forecast(10, int(rng.choice([38, 900])), range(6), growth=growth, level=level)
    for posterior in (
        planned,
        fitted(carrier.network, carrier.history, rng.choice(["conjugate", "day-effect"])),
    ):
        posterior.guard.check_fit()
        assert all(
            len(posterior.sample(count, draw)) == count for count in (1, 2, 20, 120) for draw in range(8)
        )


@pytest.mark.filterwarnings("ignore:The flow table")
def test_a_fit_that_the_flow_table_has_dragged_away_stops_load_and_check(starter):
    flows = starter.parent / "flows.csv"
    header, *rows = flows.read_text().splitlines()
    flows.write_text("\n".join([header, *(f"{row}e3" for row in rows)]))
    for call in (bmtd.load, bmtd.check):
        with pytest.raises(InputError, match="flow table"):
            call(starter)


def test_scenarios_without_a_parcel_are_refused():
    tables = {"nodes": NETWORK.nodes, "distances": NETWORK.distances, "flows": NETWORK.flows}
    with pytest.raises(InputError, match="has a parcel"):
        bmtd.make_problem(**tables, scenarios={"demand": np.zeros((3, 6, 6))})
    rare = np.zeros((200, 6, 6))
    rare[7, 0, 1] = 1
    with pytest.raises(InputError, match="Draw more scenarios"):
        bmtd.make_problem(**tables | {"flows": None}, history={"demand": rare}, scenarios=1)


def test_a_pair_that_its_mean_does_not_fit_leaves_the_others_dispersion_alone():
    carrier = Carrier(size=4, weeks=40, growth=0.0, dispersion=0.01)
    demand = carrier.history.demand.copy()
    demand[60:, 0, 1] = 0
    history, period = replace(carrier.history, demand=demand), carrier.period(1, 28, [2])
    options = PosteriorSettings(screen=False)
    drawn = fit(carrier.network, history, Settings(), options, period)
    others = drawn.sample(300, 0).demand[:, 2, 3]
    assert others.std() < 0.3 * others.mean()
