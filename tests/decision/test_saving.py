from dataclasses import replace

import pytest

import bmtd
from bmtd.core.settings import Weights
from tests.brute import all_designs
from tests.decision.oracle import use_brute_force
from tests.plans import two_towns
from tests.tiny import UNCONSTRAINED, tiny_problem


@pytest.mark.parametrize("seed", range(6))
def test_the_saving_is_split_at_the_best_design_on_todays_hubs(monkeypatch, seed):
    use_brute_force(monkeypatch)
    problem = tiny_problem(seed, **UNCONSTRAINED, weights=Weights(cost=1.0))
    every = all_designs(problem, "DMAHS")
    today = every.design(len(every) - 1)
    same = next(i for i in range(len(every)) if every.design(i).hubs.keys() == today.hubs.keys())

    result = bmtd.solve(replace(problem, today=today), tolerance=1e-9)

    before, middle = every.expected_cost[[-1, same]]
    assert result.saving.parts == pytest.approx((before - middle, middle - result.metrics.expected_cost))
    assert result.saving.proven
    assert result.saving.summary() in result.summary()


def test_without_a_hub_today_all_of_the_saving_comes_from_the_hubs(monkeypatch, tmp_path):
    use_brute_force(monkeypatch)
    result = bmtd.solve(two_towns())
    assert "changing the hubs then saves 69.00 EUR a day (100%)" in result.summary()
    result.save(tmp_path)
    saved = bmtd.load_result(tmp_path).record["saving"]
    assert saved == {"measure": "cost", "rerouting": 0, "hubs": pytest.approx(69), "proven": True}
