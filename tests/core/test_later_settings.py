"""Settings that came after the second release."""

import dataclasses
import datetime

import numpy as np
import pytest

import bmtd
from bmtd.core.settings import Settings
from bmtd.io.output.fingerprint import differences, fingerprint
from tests.brute import all_designs
from tests.tiny import UNCONSTRAINED, tiny_problem

UNITS = {"days_per_year": 250, "write_off_years": 10}


def with_today(units, **costs):
    problem = tiny_problem(10, weights={"cost": 1.0}, **UNCONSTRAINED)
    designs = all_designs(problem, "MAHS")
    today = designs.design(int(np.argmax(designs.open.sum(axis=1) == 1)))
    return dataclasses.replace(problem, today=today, provenance={"units": units}).changed(costs=costs)


@pytest.mark.parametrize(("rate", "yearly"), [(0.0, 10_000.0), (0.08, 14_902.95)])
def test_a_one_off_sum_is_paid_as_an_annuity(rate, yearly):
    problem = with_today(UNITS | {"discount_rate": rate}, opening=3.0, opening_once=100_000.0)
    assert problem.opening_cost
    assert problem.opening_cost == pytest.approx(dict.fromkeys(problem.opening_cost, 3 + yearly / 250))
    other = with_today(UNITS | {"discount_rate": 0.5}, opening=3.0, opening_once=100_000.0)
    assert "annuity" in differences(fingerprint(problem), fingerprint(other))[0]


def test_a_one_off_sum_needs_its_years():
    with pytest.raises(bmtd.InputError, match=r"need write_off_years in \[units\]"):
        bmtd.solve(with_today({"days_per_year": 250}, closing_once=5.0), method="enumeration")


def test_direct_sorting_and_one_off_sums_reach_the_model_and_the_evaluator():
    problem = with_today(UNITS, direct_sorting=1.5, opening_once=9e4, closing_once=4e4)
    for topology in ("FC", "DMAHS"):
        best = all_designs(problem, topology).score[0]
        assert best > all_designs(with_today(UNITS), topology).score[0] + 1e-3 or topology != "FC"
        outcome = bmtd.solve_model(model := bmtd.build_model(problem, topology), tolerance=1e-7)
        assert [outcome.score, model.score()] == pytest.approx([best, best], abs=1e-6)


def test_later_keys_are_written_only_where_they_are_set():
    settings = Settings().changed(vehicles={"capacity": 1.0, "cost": 1.0})
    assert list(settings.model_dump()["vehicles"]) == ["capacity", "cost", "spot"]
    assert list(settings.model_dump()["costs"])[-3:] == ["late_parcel", "opening", "closing"]
    changed = settings.changed(vehicles={"empty": 0.0}).changed(costs={"direct_sorting": 2.0})
    assert (changed.identity()["vehicles"]["empty"], changed.identity()["costs"]["direct_sorting"]) == (0, 2)


def test_ready_takes_clock_times_and_is_no_part_of_the_fingerprint():
    before = tiny_problem(10)
    problem = before.changed(times={"ready": {"Aston": "19:30", "Bray": datetime.time(6, 15)}})
    assert problem.ready[:3].tolist() == [19.5, 6.25, 0]
    assert fingerprint(problem) == fingerprint(before)
    with pytest.raises(bmtd.InputError, match="neither hours nor a clock time"):
        before.changed(times={"ready": "19:75"})


def test_a_problem_prints_briefly_and_its_name_stays_text():
    problem = dataclasses.replace(tiny_problem(10), name="<b>")
    assert repr(problem).startswith(f"<Problem '<b>': {problem.network.size} nodes, ")
    assert len(repr(problem)) < 80
    assert "<caption>&lt;b&gt;</caption>" in problem._repr_html_()
