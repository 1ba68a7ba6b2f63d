import dataclasses

import numpy as np
import pytest

import bmtd
from bmtd.decision.comparison import probability_of_best
from bmtd.io.formats.folders import on_folder
from bmtd.io.output.fingerprint import differences, fingerprint
from bmtd.io.output.results import input_hash
from bmtd.io.output.scenarios import write_scenarios
from tests.brute import all_designs
from tests.tiny import UNCONSTRAINED, tiny_problem


def weighted(problem, probability):
    return dataclasses.replace(
        problem, scenarios=dataclasses.replace(problem.scenarios, probability=probability)
    )


@pytest.mark.parametrize("seed", range(10))
def test_a_probability_of_k_in_n_means_what_k_copies_would(seed):
    problem = tiny_problem(seed, carrier=seed % 2)
    copies = np.random.default_rng(seed).integers(1, 5, len(problem.scenarios))
    copied = dataclasses.replace(
        problem, scenarios=problem.scenarios.take(np.repeat(range(len(copies)), copies))
    )
    sides, designs = (
        (weighted(problem, copies / copies.sum()), copied),
        all_designs(problem.changed(**UNCONSTRAINED), "DMAHS"),
    )
    winners = [{}, {}]
    for topology, index in zip(bmtd.Topology, np.linspace(0, len(designs) - 1, 5, dtype=int), strict=False):
        one, other = (bmtd.evaluate(each, designs.design(index)) for each in sides)
        assert one.parts == pytest.approx(other.parts)
        assert one.costs == pytest.approx(other.costs)
        assert vars(one.metrics) | {"p95_arrival": 0} == pytest.approx(
            vars(other.metrics) | {"p95_arrival": 0}
        )
        assert one.metrics.p95_arrival == np.quantile(other.arrival, 0.95, method="inverted_cdf")
        assert one.missed_limits == other.missed_limits
        winners[0][topology], winners[1][topology] = one, other
    tables = (probability_of_best(*each).select_dtypes("number") for each in zip(sides, winners, strict=True))
    np.testing.assert_allclose(*tables, atol=1e-12)
    np.testing.assert_allclose(*(each.scenarios.mean().demand for each in sides))


def test_only_unequal_probabilities_change_what_identifies_a_problem():
    problem = tiny_problem(1)
    count = len(problem.scenarios)
    assert fingerprint(weighted(problem, [1 / count] * count)) == fingerprint(problem)
    other = weighted(problem, [0.5] + [0.5 / (count - 1)] * (count - 1))
    assert input_hash(other) != input_hash(problem)
    assert differences(fingerprint(problem), fingerprint(other)) == [
        "there is a change in the scenarios' probabilities"
    ]


@pytest.mark.parametrize(
    ("given", "message"),
    [([0.5, 0.6], "add up to 1.1"), ([1, 0], "above 0"), ([2, -1], "not negative"), ([1], "expected shape")],
)
def test_what_are_no_probabilities_is_refused(given, message):
    with pytest.raises(bmtd.InputError, match=message):
        dataclasses.replace(tiny_problem(1).scenarios.take(np.arange(2)), probability=given)


def test_a_folder_keeps_them_and_loses_those_of_earlier_scenarios(tmp_path):
    problem = tiny_problem(1)
    odds = np.arange(1.0, len(problem.scenarios) + 1)
    for each in (weighted(problem, odds / odds.sum()), problem):
        write_scenarios(each.scenarios, each.network, tmp_path)
        assert on_folder(problem, tmp_path).scenarios.weights.tolist() == each.scenarios.weights.tolist()
