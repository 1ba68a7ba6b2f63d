import io
import json
import sys
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from bmtd.core.errors import InputError
from bmtd.core.history import History
from bmtd.core.scenarios import Leg
from tests.worlds import SPEED, arcs_of, fitted, history_of, town_network

SIZE, DAYS = 5, 150
NETWORK = town_network(SIZE, flows=None, regions=("east", "east", "west", "west", "west"))
OPTIONS = {
    **{"chains": 1, "warmup": 100, "draws": 100, "weekdays": False},
    **{"demand_covariates": ("sale",), "travel_covariates": ("rain",), "cost_covariates": ("sale",)},
    **{"direct_vehicle": "van", "spoke_vehicle": "van", "hub_link_vehicle": "truck"},
}
TRUTH = {
    "demand": {"phi": 12.0, "persistence": 0.6, "day_sd": 0.25, "sale_slope": 0.2},
    "travel": {"distance_slope": 0.8, "rain_slope": 0.1, "noise_sd": 0.15, "cell_sd": 0.1, "day_sd": 0.08},
    "reliability": {"noise_sd": 0.4, "day_sd": 0.3},
    "cost": {"distance_slope": -0.2, "sale_slope": 0.05, "noise_sd": 0.1},
}


def simulated():
    """Return a history drawn from the model itself, with the gaps of a real one, and its demand rates."""
    rng, panel = np.random.default_rng(5), (DAYS, SIZE, SIZE)
    sale, rain = np.arange(DAYS) % 2 * 2.0 - 1, rng.standard_normal(panel)
    effect = np.zeros(DAYS)
    for day in range(1, DAYS):
        effect[day] = 0.6 * effect[day - 1] + rng.normal(0, 0.25 * 0.8)
    rates = np.exp(3 + rng.normal(0, 0.5, (SIZE, 1)) + rng.normal(0, 0.5, SIZE)) * arcs_of(NETWORK)
    demand = 1.0 * rng.poisson(
        rates * np.exp(0.2 * sale + effect)[:, None, None] * rng.gamma(12, 1 / 12, panel)
    )
    length, storm = np.log(NETWORK.distances / 400 + np.eye(SIZE)), rng.standard_normal((DAYS, 1))
    log_travel = 2 + 0.8 * length + rng.normal(0, 0.1, (SIZE, SIZE)) + 0.1 * rain + 0.08 * storm[..., None]
    travel = rng.lognormal(log_travel, 0.15)
    logit = rng.normal(np.array([2.0, 1.5, 1.0, 1.8, 1.2]) - 0.3 * storm, 0.4)
    trials = np.full((DAYS, SIZE), 200.0)
    shares = rng.binomial(200, 1 / (1 + np.exp(-logit))) / trials
    log_cost = np.array([0.3, -0.3])[:, None, None] - 0.2 * length + 0.05 * sale[:, None, None, None]
    demand[10:14], travel[:, 0, 1], travel[20:30], shares[:, 3] = np.nan, np.nan, np.nan, np.nan
    days = tuple((date(2025, 1, 1) + timedelta(day)).isoformat() for day in range(DAYS))
    covariates = {"sale": sale, "rain": rain}
    return History(
        days, demand, travel, shares, trials, rng.lognormal(log_cost, 0.1), ("van", "truck"), covariates
    )


HISTORY = simulated()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return tmp_path_factory.mktemp("fit") / "fit.npz"


@pytest.fixture(scope="module")
def posterior(saved):
    pytest.importorskip("numpyro")
    jax = pytest.importorskip("jax")
    jax.config.update("jax_disable_most_optimizations", True)  # compiling would take longer than sampling
    try:
        return fitted(NETWORK, HISTORY, "hierarchical", saved_fit=str(saved), **OPTIONS)
    finally:
        jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def without_numpyro(monkeypatch):
    for name in ("jax", "numpyro"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, "bmtd.posterior.hierarchical.nuts", raising=False)


def reread(path, history=HISTORY, **changes):
    return fitted(NETWORK, history, "hierarchical", saved_fit=str(path), **OPTIONS | changes)


def edited(saved, folder, change):
    with np.load(saved) as stored:
        arrays = dict(stored)
    about = json.loads(str(arrays["about"]))
    change(about)
    np.savez(folder / "edited.npz", **arrays | {"about": json.dumps(about)})
    return folder / "edited.npz"


@pytest.mark.slow
def test_recovers_known_parameters(posterior):
    table = posterior.parameters.set_index(["quantity", "parameter"])
    for quantity, parameters in TRUTH.items():
        for name, value in parameters.items():
            mean, sd = table.loc[(quantity, name), ["mean", "sd"]]
            assert abs(mean - value) < 3.5 * sd, (quantity, name)
            assert sd < 0.4 * abs(value), (quantity, name)
    assert {"origin_sd", "destination_sd", "region_pair_sd"} < set(table.loc["demand"].index)
    assert posterior.summary()["r_hat"] < 1.15


@pytest.mark.slow
def test_predicts_days_like_the_history(posterior):
    drawn, arcs = posterior.sample(6000, 0), arcs_of(NETWORK)
    assert posterior.mean_demand == pytest.approx(np.nanmean(HISTORY.demand, axis=0), rel=0.1)
    assert drawn.demand.mean(axis=0) == pytest.approx(posterior.mean_demand, rel=0.04)
    assert drawn.demand.sum(axis=(1, 2)).std() == pytest.approx(
        np.nanstd(HISTORY.demand.sum(axis=(1, 2))), rel=0.2
    )
    assert np.log(drawn.travel[:, 1, 2]).std() == pytest.approx(
        np.nanstd(np.log(HISTORY.travel[:, 1, 2])), rel=0.15
    )
    assert np.median(drawn.travel[:, 0, 1]) == pytest.approx(
        np.exp(2) * (NETWORK.distances[0, 1] / 400) ** 0.8, rel=0.15
    )
    assert drawn.reliability[:, :3].mean(axis=0) == pytest.approx(
        HISTORY.reliability[:, :3].mean(axis=0), abs=0.01
    )
    assert np.log(
        drawn.cost[:, Leg.DIRECT][:, arcs] / drawn.cost[:, Leg.HUB_LINK][:, arcs]
    ).mean() == pytest.approx(0.6, abs=0.02)
    slow = np.log(drawn.travel[:, arcs]).mean(axis=1)
    assert np.corrcoef(slow, drawn.reliability[:, :3].mean(axis=1))[0, 1] < -0.3


@pytest.mark.slow
def test_a_saved_fit_gives_the_same_scenarios_without_numpyro(posterior, saved, without_numpyro):
    again = reread(saved, speed=SPEED * 2)
    assert again.summary() == posterior.summary()
    assert np.array_equal(again.sample(30, 1).travel, posterior.sample(30, 1).travel)


@pytest.mark.slow
def test_a_saved_fit_of_other_data_or_settings_is_refused(posterior, saved):
    demand = HISTORY.demand.copy()
    demand[0, 0, 1] += 1
    with pytest.raises(InputError, match="another history"):
        reread(saved, replace(HISTORY, demand=demand))
    with pytest.raises(InputError, match="another history"):
        reread(saved, travel_covariates=())
    with pytest.raises(InputError, match="draws = 100, not 900"):
        reread(saved, draws=900)


@pytest.mark.slow
def test_a_newer_damaged_or_pickled_file_is_refused(posterior, saved, tmp_path):
    with pytest.raises(InputError, match="Upgrade"):
        reread(edited(saved, tmp_path, lambda about: about.update(format=2)))
    pickled, plain = io.BytesIO(), io.BytesIO()
    np.savez(pickled, about=np.array([{}], dtype=object))
    np.save(plain, np.zeros(3))
    for content in (saved.read_bytes()[:5000], b"", b"text", pickled.getvalue(), plain.getvalue()):
        (tmp_path / "bad.npz").write_bytes(content)
        with pytest.raises(InputError, match="not a saved fit"):
            reread(tmp_path / "bad.npz")


@pytest.mark.slow
def test_bad_diagnostics_give_a_warning(posterior, saved, tmp_path):
    def spoil(about):
        travel = about["blocks"]["travel"]
        travel["r_hat"]["level"], travel["ess"]["level"], travel["divergences"] = 1.3, 12, 4

    (warning,) = [each for each in reread(edited(saved, tmp_path, spoil)).warnings if "travel" in each]
    assert all(part in warning for part in ("R-hat is 1.3", "size is 12", "4 transition"))


def test_without_the_extra_the_message_says_how_to_install_it(without_numpyro):
    with pytest.raises(InputError, match=r'pip install "\.\[hierarchical\]"'):
        fitted(NETWORK, HISTORY, "hierarchical", **OPTIONS)


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        (history_of(np.full((9, SIZE, SIZE), 0.5)), {}, "whole parcels"),
        (history_of(np.ones((2, SIZE, SIZE))), {}, "at least 5 days"),
        (HISTORY, OPTIONS | {"travel_covariates": ("rainn",)}, 'Did you mean "rain"'),
    ],
)
def test_what_the_model_cannot_fit_is_refused(history, options, message):
    with pytest.raises(InputError, match=message):
        fitted(NETWORK, history, "hierarchical", **options)
