"""Flaw a clean simulated history: the scenarios stay near the truth, and the flaw is named."""

import zlib
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from bmtd.core.errors import InputError
from bmtd.core.history import History, Record
from bmtd.core.settings import Settings
from bmtd.posterior import fit
from bmtd.posterior.screening.cleaning import clean
from bmtd.posterior.screening.restating import restate
from bmtd.posterior.settings import PosteriorSettings
from bmtd.posterior.world import simulate_history
from tests.carriers import Carrier
from tests.worlds import SPEED, town_network

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SEEDS = range(2)
PLAIN = Carrier(weeks=20, growth=0.0, week=(1, 1, 1, 1, 1, 0, 0), last=date(2026, 7, 24), dispersion=0.02)
FITS = [("day-effect", False), ("conjugate", False), ("day-effect", True)]


class Case:
    """A clean history with travel times, and a random lane, day and day of change for its flaw."""

    def __init__(self, seed, model="day-effect", forecast=False, **changes):
        self.rng = rng = np.random.default_rng(seed)
        self.carrier = replace(PLAIN, **{"seed": seed, "size": int(rng.integers(4, 7))} | changes)
        self.network, past = self.carrier.network, self.carrier.history
        self.options = PosteriorSettings(model=model)
        self.period = self.carrier.period(7, 35, None) if forecast else None
        self.demand = past.demand.copy()
        self.travel = (0.5 + self.network.distances / 60) * rng.lognormal(0, 0.06, past.demand.shape)
        self.clean = replace(past, travel=self.travel.copy())
        self.lane = tuple(rng.choice(self.network.size, 2, replace=False).tolist())
        self.day, self.change = rng.integers(len(past.days)), rng.integers(25, len(past.days) - 25)

    def fit(self, history=None, **options):
        history = history or replace(self.clean, demand=self.demand, travel=self.travel)
        return fit(self.network, history, Settings(), self.options.model_copy(update=options), self.period)

    def compare(self, factors=1.0, rel=0.1):
        """Return the notes, once every lane is found at the clean history's level times its factor."""
        flawed, sound = self.fit(), self.fit(self.clean)
        drawn, usual = (each.sample(400, 0).demand for each in (flawed, sound))
        factors = np.broadcast_to(factors, usual.shape[1:])
        assert flawed.mean_demand == pytest.approx(sound.mean_demand * factors, rel=rel, abs=1)
        same = (factors == 1) & (sound.mean_demand > 0)
        assert flawed.mean_demand[same].sum() == pytest.approx(sound.mean_demand[same].sum(), rel=0.025)
        spreads = drawn.std(axis=0)[same] / usual.std(axis=0)[same]
        assert np.median(spreads) == pytest.approx(1, abs=0.12)
        assert spreads.max() < 1.5
        return " ".join([*flawed.warnings, *flawed.findings])

    @property
    def lane_name(self):
        return '"D{}" to "D{}"'.format(*self.lane)


@pytest.fixture(params=FITS, ids=str)
def case(request):
    """Each test has a seed of its own."""
    return Case(zlib.crc32(request.node.name.encode()), *request.param)


@pytest.mark.parametrize(
    ("word", "factor", "whole_depot"),
    [
        ("stopped", 0, False),
        ("started", 1, False),
        ("shifted", 4, False),
        ("stopped", 0, True),
        ("shifted", 0.25, True),
    ],
)
def test_a_lane_or_depot_that_changes_changes_nothing_else(case, word, factor, whole_depot):
    factors = np.ones(case.demand.shape[1:])
    changed = np.zeros(factors.shape, dtype=bool)
    changed[case.lane[0] if whole_depot else case.lane] = True
    factors[changed] = factor
    if word == "started":
        case.demand[: case.change, changed] = 0
    else:
        case.demand[case.change :] = (case.demand[case.change :] * factors).round()
    if not factor:
        case.demand[case.rng.integers(case.change, len(case.demand)), *case.lane] = 1  # a misbooking
    notes = case.compare(factors, rel=0.15)
    assert (f'"D{case.lane[0]}"' if whole_depot else case.lane_name) in notes
    assert whole_depot or word in notes


def test_a_lanes_spell_that_is_over_changes_nothing(case):
    case.demand[case.change - 12 : case.change + 12, *case.lane] *= 6
    assert f"for a while, and those days do not count for them: {case.lane_name}" in case.compare()


def test_an_absurd_count_is_named_and_left_out(case):
    case.demand[case.day, *case.lane] = value = int(case.rng.choice([99999, 4006381333931]))
    assert f"{value:,} parcels from {case.lane_name} on {case.clean.days[case.day]}" in case.compare(rel=0.02)


def test_a_bulk_order_stays_in_its_own_lanes_tail(case):
    case.demand[case.day, *case.lane] += (order := 20 * max(case.demand[:, *case.lane].max(), 50))
    flawed, sound = case.fit(), case.fit(case.clean)
    drawn, days = flawed.sample(3000, 0).demand, len(case.demand)
    assert (drawn[:, *case.lane] > order).mean() == pytest.approx(1 / days, rel=0.6)
    extra = np.zeros(drawn.shape[1:])
    extra[case.lane] = order / days
    assert flawed.mean_demand == pytest.approx(sound.mean_demand + extra, rel=0.02)
    drawn[:, *case.lane] = 0
    assert (drawn <= 3 * case.clean.demand.max(axis=0)).all()
    assert "bulk orders" in " ".join([*flawed.warnings, *flawed.findings])


def test_an_absurd_trip_is_named_and_left_out(case):
    case.travel[case.day, *case.lane], case.travel[case.day - 1, *case.lane[::-1]] = 1 / 60, 200
    flawed, sound = case.fit(), case.fit(case.clean)
    assert flawed.sample(200, 0).travel[:, *case.lane].std() == pytest.approx(
        sound.sample(200, 0).travel[:, *case.lane].std(), rel=0.15
    )
    assert flawed.warnings[0].startswith("2 travel time(s)")
    assert f"hours from {case.lane_name} on {case.clean.days[case.day]}" in flawed.warnings[0]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("where", "factor"), [(np.s_[:], 3), (np.s_[0], 7)], ids=["everywhere", "one depot"])
def test_a_storm_is_kept(seed, where, factor):
    case = Case(seed)
    case.travel[case.day][where] *= factor
    posterior = case.fit()
    assert posterior.warnings == ()
    drawn = posterior.sample(2000, 0).travel
    assert np.array_equal(drawn, case.fit(screen=False).sample(2000, 0).travel)
    assert drawn[:, 0, 1].max() > 1.5 * np.median(case.travel[:, 0, 1])


def test_one_absurd_trip_among_a_days_many_is_found_by_its_line():
    case, hours = Case(0), [3.0] * 19 + [200.0]
    case.travel[:, 0, 1] *= 3 / np.median(case.travel[:, 0, 1])
    case.travel[5, 0, 1] = np.mean(hours)
    rows = {(case.clean.days[5], 0, 1): [Record(f"trips.csv, line {i + 2}", x) for i, x in enumerate(hours)]}
    history = replace(
        case.clean, travel=case.travel, locate=lambda _, cells: [rows.get(c, []) for c in cells]
    )
    cleaned = clean(case.network, history, case.options)
    assert cleaned.history.travel[5, 0, 1] == 3
    assert "trips.csv, line 21: 200 hours" in cleaned.warnings[0]


def test_the_only_trip_of_an_arc_is_judged_by_its_length():
    case = Case(0)
    case.travel[:, 0, 1] = np.where(np.arange(len(case.travel)) == 3, 1 / 60, np.nan)
    hours = np.median(case.fit().sample(200, 0).travel[:, 0, 1])
    assert hours == pytest.approx(case.clean.travel[:, 0, 1].mean(), rel=0.3)


def with_days(case, extra):
    """Return the clean demand with further days, given by date."""
    days = dict(zip(case.clean.days, case.demand, strict=True)) | extra
    return History(tuple(sorted(days)), np.array([days[day] for day in sorted(days)]))


def test_a_trickle_at_weekends_is_no_day(case):
    weekends = (case.carrier.date(day) for day in range(-160, 0))
    trickle = {
        day.isoformat(): case.rng.poisson(case.demand[0] / 300) for day in weekends if day.weekday() > 4
    }
    posterior, sound = case.fit(with_days(case, trickle)), case.fit(with_days(case, {}))
    assert np.array_equal(posterior.sample(30, 0).demand, sound.sample(30, 0).demand)
    assert "Saturdays and Sundays have only a trickle" in " ".join(posterior.findings)


def test_weekly_totals_among_the_days_are_left_out(case):
    days = np.array([date.fromisoformat(day).toordinal() for day in case.clean.days])
    sundays = np.unique(days + 6 - (days - 1) % 7)
    sums = {date.fromordinal(s).isoformat(): case.demand[(days > s - 7) & (days < s)].sum(0) for s in sundays}
    posterior = case.fit(with_days(case, sums))
    assert posterior.mean_demand == pytest.approx(case.fit(case.clean).mean_demand, rel=0.02)
    assert "look like totals" in posterior.warnings[0]


@pytest.mark.parametrize(
    ("period", "label"),
    [
        ("week", lambda i: date.fromordinal(739621 + 7 * i).isoformat()),
        ("week", "2026-W{:02}".format),
        ("week", "KW {}".format),
        ("month", lambda i: date(2026, i, 1).isoformat()),
        ("month", "2026-{:02}".format),
        ("month", lambda i: f"{date(2026, i, 1):%b %Y}"),
    ],
)
def test_totals_by_period_are_refused_until_their_days_are_given(period, label):
    case = Case(0)
    history = History(
        tuple(map(label, range(1, 13))), case.demand[:60].reshape(12, 5, *case.demand.shape[1:]).sum(1)
    )
    with pytest.raises(InputError, match=f"totals by {period}"):
        case.fit(history)
    posterior = case.fit(history, days_per_entry=5)
    assert posterior.mean_demand == pytest.approx(case.demand[:60].mean(axis=0), abs=0.1)
    assert "understate the peaks" in posterior.warnings[0]


@pytest.mark.parametrize(
    ("last", "weeks", "first_day", "last_day"),
    [
        (date(2026, 12, 18), 100, 325, 357),
        (date(2026, 12, 18), 40, 325, 357),
        (date(2026, 8, 7), 70, 180, 225),
    ],
    ids=["second Christmas", "first Christmas", "second summer"],
)
def test_a_depots_own_peak_passes(last, weeks, first_day, last_day):
    case = Case(weeks, last=last, weeks=weeks)
    place = np.array([date.fromisoformat(day).timetuple().tm_yday for day in case.clean.days])
    peak = (place >= first_day) & (place <= last_day)
    case.demand[peak, 0] = (case.demand[peak, 0] * case.rng.uniform(1.4, 2.5)).round()
    case.period = case.carrier.period(45, 120)
    found, truth = case.fit().mean_demand, case.carrier.truth(45, 120)
    assert found.sum(axis=1) == pytest.approx(truth.sum(axis=1), rel=0.07)


def test_a_depots_shift_at_the_years_end_lasts_if_the_year_before_had_none():
    case = Case(1, last=date(2027, 1, 29), weeks=70)
    case.demand[-45:, 0] *= 2
    case.period = case.carrier.period(30, 90)
    assert case.fit().mean_demand[0].sum() == pytest.approx(2 * case.carrier.truth(30, 90)[0].sum(), rel=0.07)


@pytest.mark.parametrize("seed", range(12))
def test_a_clean_history_passes_unchanged(seed):
    rng, options = np.random.default_rng(seed), PosteriorSettings()
    size, parcels = int(rng.integers(2, 12)), float(rng.choice([0.05, 1, 10, 300]))
    carrier = Carrier(
        seed, size, int(rng.choice([2, 6, 30, 110])), parcels=parcels, peak=rng.choice([0, 0.5, 2]),
        dispersion=rng.choice([0.01, 0.2, 1]), memory=0.6, holiday=0.1, cycle=0.2, growth=0.3,
    )  # fmt: skip
    town = town_network(size, seed)
    simulated = simulate_history(town, SPEED, int(rng.choice([3, 12, 200])), seed)
    for network, history in ((carrier.network, carrier.history), (town, simulated)):
        cleaned = clean(network, history, options)
        assert cleaned[1:] == ((), ())
        restated = restate(cleaned.history, options, forecast=False)
        assert (restated.changes, restated.spikes) == ((), ())
        assert restated.history.demand is history.demand


def test_screening_can_be_turned_off():
    case = Case(0, "conjugate")
    case.demand[3, 0, 1] = 99999
    assert case.fit(screen=False).mean_demand[0, 1] == pytest.approx(case.demand[:, 0, 1].mean())


@pytest.mark.slow
def test_the_hierarchical_model_survives_them_all():
    pytest.importorskip("numpyro")
    case = Case(0, "hierarchical", size=4, weeks=12)
    case.demand[30:, 0, 1], case.demand[:30, 1, 2], case.demand[9, 2, 3] = 0, 0, 99999
    history = replace(case.clean, demand=case.demand, travel=None)
    drawn, truth = case.fit(history, chains=1, warmup=60, draws=60).sample(500, 0), case.carrier.truth(1, 7)
    truth[0, 1] = 0
    assert drawn.demand.mean(axis=0) == pytest.approx(truth, rel=0.12)
    assert drawn.demand.sum(axis=(1, 2)).std() < 0.12 * truth.sum()
