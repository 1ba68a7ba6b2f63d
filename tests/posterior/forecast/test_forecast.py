"""Forecasts of simulated carriers against their truth."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from bmtd.core.history import History
from bmtd.core.settings import Settings
from bmtd.posterior import fit
from bmtd.posterior.observations import on_days
from bmtd.posterior.settings import PosteriorSettings
from tests.carriers import CLOSED, NEIGHBOUR, NEW, Carrier

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

EVENTFUL = Carrier(
    size=8, weeks=62, peak=0.5, holiday=0.2, gap=(-200, -186), opened=-110, ramp=60, taken=0.3, closed=-40
)
SHORT = Carrier(size=5, weeks=9, last=date(2026, 7, 25))


@pytest.fixture(scope="module")
def eventful():
    return EVENTFUL.forecast(58, 228)


def totals(drawn):
    return drawn.demand.sum(axis=(1, 2))


def said(notes, *words):
    return any(all(word in note for word in words) for note in notes)


def test_the_mean_is_the_periods_for_each_depot(eventful):
    truth, mean = EVENTFUL.truth(58, 228), eventful.mean_demand
    assert mean.sum() == pytest.approx(truth.sum(), rel=0.03)
    for axis in (0, 1):
        assert mean.sum(axis) == pytest.approx(truth.sum(axis), rel=0.06)
    assert not mean[CLOSED].any()
    assert eventful.warnings == ()


def test_each_finding_is_reported(eventful):
    notes = eventful.findings
    assert said(notes, f'"D{NEW}" opened on {EVENTFUL.date(-110)}', "started at 2")
    assert said(notes, f'"D{CLOSED}" closed after {EVENTFUL.date(-40)}')
    assert said(notes, f'"D{NEIGHBOUR}" ships -', "shifted")
    assert said(notes, "holidays or incomplete", "2025-12-25 to 2025-12-26", "2026-04-06")
    assert said(notes, "missing from the export", f"{EVENTFUL.date(-200)} to {EVENTFUL.date(-187)}")
    assert said(notes, "season reaches +", "Dec") or said(notes, "season reaches +", "Nov")


def test_a_plain_history_has_no_findings_but_its_trend():
    assert len(Carrier(size=8, weeks=30, last=date(2026, 10, 1), holiday=1.0).forecast().findings) == 2


def test_few_scenarios_have_the_periods_mean_and_its_spread(eventful):
    means = [totals(eventful.sample(120, seed)).mean() for seed in range(20)]
    assert means == pytest.approx([eventful.mean_demand.sum()] * 20, rel=0.015)
    drawn, later = eventful.sample(3000, 0), replace(EVENTFUL, holiday=None).days(58, 228)
    later = later.demand[[date.fromisoformat(day).weekday() < 5 for day in later.days]]
    assert totals(drawn).std() == pytest.approx(later.sum(axis=(1, 2)).std(), rel=0.2)
    busy = eventful.mean_demand > 50
    spread = drawn.demand.std(axis=0)[busy]
    assert np.median(spread / later.std(axis=0)[busy]) == pytest.approx(1, abs=0.1)
    assert (spread > 1.5 * np.sqrt(eventful.mean_demand[busy])).all()


def test_one_scenario_alone_follows_the_whole_law():
    posterior = SHORT.forecast(1, 28)
    alone = np.array([totals(posterior.sample(1, seed))[0] for seed in range(300)])
    assert alone.std() == pytest.approx(totals(posterior.sample(3000, 0)).std(), rel=0.15)
    assert np.array_equal(posterior.sample(5, 1).demand, posterior.sample(5, 1).demand)


@pytest.mark.parametrize(
    ("carrier", "first", "last", "weekdays"),
    [
        pytest.param(Carrier(size=6, weeks=62, peak=0.6), 10, 38, range(5), id="the peak"),
        pytest.param(Carrier(size=6, weeks=62, cycle=0.25, growth=-0.15), 100, 160, range(5), id="a season"),
        pytest.param(
            Carrier(size=6, weeks=26, peak=0.5, last=date(2026, 12, 12)), 30, 90, range(5), id="after a peak"
        ),
        pytest.param(Carrier(size=6, weeks=58, shift=(-100, 1.25)), 60, 150, range(5), id="a shift"),
        pytest.param(SHORT, 1, 28, [5], id="Saturdays"),
        pytest.param(SHORT, 1, 28, range(6), id="six days"),
    ],
)
def test_the_mean_follows_the_calendar(carrier, first, last, weekdays):
    mean = carrier.forecast(first, last, weekdays).mean_demand
    assert mean.sum() == pytest.approx(carrier.truth(first, last, weekdays).sum(), rel=0.05)


def test_whole_day_shocks_stay_and_hit_travel_on_the_same_days():
    history, rng = SHORT.history, np.random.default_rng(0)
    surge = np.where(np.arange(len(history.days)) % 11 == 3, 1.6, 1.0)[:, None, None]
    travel = SHORT.network.distances / 60 * surge * rng.lognormal(0, 0.05, history.demand.shape)
    surging = replace(history, demand=(history.demand * surge).round(), travel=travel)
    drawn = SHORT.forecast(1, 28, [2], history=surging).sample(2000, 0)
    assert (totals(drawn) > 1.35 * np.median(totals(drawn))).mean() == pytest.approx(1 / 11, abs=0.04)
    assert np.corrcoef(totals(drawn), drawn.travel.sum(axis=(1, 2)))[0, 1] > 0.6


def test_a_depot_has_its_own_week():
    demand = SHORT.history.demand.copy()
    demand[[date.fromisoformat(day).weekday() == 5 for day in SHORT.history.days], 0] = 0
    history = replace(SHORT.history, demand=demand)
    saturday, weekday = (SHORT.forecast(1, 28, days, history=history) for days in ([5], range(5)))
    assert saturday.mean_demand[0].sum() < 0.05 * SHORT.truth(1, 28, [5])[0].sum()
    assert weekday.mean_demand[0].sum() == pytest.approx(SHORT.truth(1, 28)[0].sum(), rel=0.06)
    assert not said(weekday.findings, "D0")


def test_strays_and_outages_do_not_count():
    carrier = replace(SHORT, weeks=20, opened=-50)
    demand = carrier.history.demand.copy()
    demand[30, NEW, 0] = 400  # a trial run
    demand[60:72, 4] = demand[-2:, 4] = 0
    posterior = carrier.forecast(1, 28, history=replace(carrier.history, demand=demand))
    assert posterior.mean_demand.sum(axis=1) == pytest.approx(carrier.truth(1, 28).sum(axis=1), rel=0.06)
    assert said(posterior.findings, f'"D{NEW}" opened on {carrier.date(-50)}')
    assert said(posterior.findings, '"D4" as an origin', carrier.history.days[60], carrier.history.days[-1])


def test_a_lane_that_grew_lately_counts_at_its_new_volume():
    carrier = replace(SHORT, size=8, weeks=50, growth=0.0)
    demand = carrier.history.demand.copy()
    demand[-90:, 0, 1] *= 4
    mean = carrier.forecast(1, 28, history=replace(carrier.history, demand=demand)).mean_demand
    assert mean[0, 1] == pytest.approx(4 * carrier.truth(1, 28)[0, 1], rel=0.15)


def test_the_flow_table_speaks_only_for_a_depot_that_the_history_lacks():
    carrier = replace(SHORT, opened=100, growth=0.0)
    network = replace(carrier.network, flows=np.full((5, 5), 90.0) - 90 * np.eye(5))
    posterior = fit(network, carrier.history, Settings(), PosteriorSettings(), carrier.period(1, 28, None))
    assert posterior.mean_demand[NEW, 0] == pytest.approx(90, rel=0.05)
    assert posterior.mean_demand[0, 2] == pytest.approx(carrier.truth(1, 28, range(6))[0, 2], rel=0.1)
    assert said(posterior.findings, "flow table", f'"D{NEW}"')


def test_growth_multiplies_demand():
    plain = SHORT.forecast().mean_demand
    assert SHORT.forecast(growth=1.2).mean_demand == pytest.approx(1.2 * plain)
    by_origin, factors = SHORT.forecast(growth={"D0": 2, "D3": 0, "*": 1.1}), [2, 1.1, 1.1, 0, 1.1]
    assert by_origin.mean_demand == pytest.approx(plain * np.c_[factors])
    assert by_origin.sample(2000, 0).demand.sum(2).mean(0) == pytest.approx(plain.sum(1) * factors, rel=0.03)


def test_what_the_history_cannot_tell_is_said_and_is_no_daily_scatter():
    near, far = SHORT.forecast(3, 3, [1]), SHORT.forecast(367, 367, [1])
    assert said(near.warnings, "too short to tell trend from season")
    assert not said(near.warnings, "too far ahead")
    assert said(far.warnings, "too far ahead")
    drawn = SHORT.forecast(367, 367, [1], level="drawn")
    spread = [np.log(totals(each.sample(1000, 0))).std() for each in (near, far, drawn)]
    assert spread[1] == pytest.approx(spread[0], rel=0.1)
    assert spread[2] > 1.5 * spread[0]
    assert said(SHORT.forecast(-20, 20, range(7)).warnings, "no parcels on a Sunday")
    assert said(SHORT.forecast(-20, 20).warnings, "Check the year")


def test_a_quantile_of_the_level_is_that_of_the_drawn_levels():
    expected, high, drawn = (SHORT.forecast(367, 367, [1], level=each) for each in ("expected", 0.9, "drawn"))
    level = high.mean_demand.sum()
    assert level == pytest.approx(np.quantile(totals(drawn.sample(2000, 0)), 0.9), rel=0.04)
    assert totals(high.sample(200, 0)).mean() == pytest.approx(level, rel=0.01)
    assert said(high.findings, "90% quantile", f"{expected.mean_demand.sum():,.0f} are expected", "turn out")


def test_a_single_weekday_can_be_forecast_once_it_is_said_to_be_no_total():
    mondays = on_days(SHORT.history, np.arange(len(SHORT.history.days)) % 6 == 0)
    earlier = tuple((date.fromisoformat(day) - timedelta(63)).isoformat() for day in mondays.days)
    history = History(earlier + mondays.days, np.tile(mondays.demand, (2, 1, 1)))
    options = PosteriorSettings(days_per_entry=1)
    posterior = fit(SHORT.network, history, Settings(), options, SHORT.period(1, 14, None))
    assert posterior.mean_demand.sum() == pytest.approx(totals(history).mean(), rel=0.1)


@pytest.mark.parametrize("model", ["conjugate", "hierarchical"])
def test_demand_is_the_forecasts_under_every_model(model):
    usual, other = SHORT.forecast(), SHORT.forecast(model=model)
    assert np.array_equal(other.mean_demand, usual.mean_demand)
    assert totals(other.sample(2000, 0)).std() == pytest.approx(totals(usual.sample(2000, 0)).std(), rel=0.1)


def unusual_histories():
    days, demand = SHORT.history.days, SHORT.history.demand
    one_pair, holes = np.zeros_like(demand), demand.copy()
    one_pair[:, 0, 1] = demand[:, 0, 1]
    holes[::3, 0, 1] = holes[5] = np.nan
    return {
        "constant": History(days, np.ones_like(demand)),
        "one pair": History(days, one_pair),
        "tonnes": History(days, demand / 977),
        "sparse": History(days, 1.0 * np.random.default_rng(0).poisson(demand / 400)),
        "ten days": History(days[-10:], demand[-10:]),
        "holes": History(days, holes),
    }


@pytest.mark.parametrize("name", unusual_histories())
def test_an_unusual_history_keeps_its_volume(name):
    history = unusual_histories()[name]
    drawn = SHORT.forecast(1, 14, None, history=history).sample(500, 0)
    assert totals(drawn).mean() == pytest.approx(np.nanmean(history.demand, axis=0).sum(), rel=0.15)


def test_the_backtests_interval_is_that_of_the_scenarios():
    carrier = replace(SHORT, weeks=21, holiday=0.1, last=date(2026, 6, 13))
    found = carrier.forecast(growth=3.0).backtest
    assert found.coverage >= 0.8
    assert abs(found.error) < 0.05
    assert "2026-05-25" in set(found.table["day"]) - set(found.tested["day"])
    row, known = found.tested.iloc[-1], 2 * len(carrier.history.days) // 3
    day = (date.fromisoformat(row["day"]) - carrier.last).days
    earlier = History(carrier.history.days[:known], carrier.history.demand[:known])
    drawn = totals(carrier.forecast(day, day, history=earlier, level="drawn").sample(4000, 0))
    assert np.quantile(drawn, [0.05, 0.95]) == pytest.approx([row["low"], row["high"]], rel=0.02)


def test_the_backtest_does_not_see_the_later_days():
    found = replace(SHORT, weeks=21, shift=(-45, 1.6)).forecast().backtest
    assert found.error < -0.3
    assert said(found.doubts, "holds only")


@pytest.mark.slow
def test_the_hierarchical_model_learns_the_travel_times_beside_it():
    pytest.importorskip("numpyro")
    usual = SHORT.network.distances / 75
    travel = usual * np.random.default_rng(0).lognormal(0, 0.1, SHORT.history.demand.shape)
    travel[:, 2:, 2:] = np.nan
    options = PosteriorSettings(model="hierarchical", chains=1, warmup=60, draws=60)
    history = replace(SHORT.history, travel=travel)
    posterior = fit(SHORT.network, history, Settings(), options, SHORT.period(30, 150))
    assert set(posterior.parameters["quantity"]) == {"travel"}
    drawn = posterior.sample(1000, 0)
    assert np.median(drawn.travel, axis=0) == pytest.approx(usual, rel=0.07)
    assert totals(drawn).mean() == pytest.approx(SHORT.forecast().mean_demand.sum(), rel=0.01)
