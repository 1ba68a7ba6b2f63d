from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from bmtd.posterior.dates import day_of_year
from bmtd.posterior.patterns import unmodelled_patterns
from tests.carriers import Carrier

FLAT = Carrier(size=3, weeks=30, growth=0.0, week=(1,) * 7, shock=0.1, memory=0.5)


def note(carrier):
    return " ".join(unmodelled_patterns(carrier.history.days, carrier.history.demand.sum(axis=(1, 2))))


def test_noise_is_no_pattern():
    assert [note(replace(FLAT, seed=seed)) for seed in range(20)] == [""] * 20


@pytest.mark.parametrize(
    ("change", "present", "absent"),
    [
        ({"growth": -0.4}, "a trend (-", "weekly"),
        ({"week": (1.3, 1, 1, 1, 1, 0.5, 0)}, "Saturdays 5", "trend"),
    ],
)
def test_a_clear_pattern_is_named(change, present, absent):
    found = note(replace(FLAT, **change))
    assert present in found
    assert absent not in found


def test_a_date_has_the_same_place_in_every_year():
    days = [date(2026, 1, 1), date(2028, 2, 28), date(2028, 2, 29), date(2028, 3, 1), date(2028, 12, 31)]
    assert day_of_year(np.array([day.toordinal() for day in days])).tolist() == [0, 58, 58, 59, 364]
