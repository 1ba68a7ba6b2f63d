"""Vehicles, promises and the costs of change, on a network whose figures can be worked out by hand."""

import dataclasses

import numpy as np
import pytest

import bmtd
from bmtd.core.breakdown import lane_table, pair_table
from bmtd.core.settings import Settings
from bmtd.io.formats.designs import design_from_json
from bmtd.io.output.results import input_hash
from tests.brute import all_designs
from tests.inline import Inline
from tests.tiny import UNCONSTRAINED, tiny_problem

TRUCKS = {"capacity": 10, "cost": 2}


def line(**settings):
    """A and B send to C, past the hub H. An hour is 10 units of distance."""
    distances = [[0, 10, 40, 10], [10, 0, 50, 20], [40, 50, 0, 30], [10, 20, 30, 0]]
    demand = np.zeros((4, 4, 4))
    demand[:, 0, 2], demand[:, 1, 2] = [5, 15, 25, 35], 5
    given = {"times": {"speed": 10}, "weights": {"cost": 1}, "scale": {"cost": [0, 1]}} | settings
    return bmtd.make_problem(
        nodes=list("ABCH"),
        distances=distances,
        candidate_hubs=["H"],
        scenarios={"demand": demand},
        settings=given,
    )


def via(problem, *hubs, **more):
    routes = [{"origin": origin, "destination": "C", "via": list(hubs)} for origin in "AB"]
    data = {"topology": "SAHS" if hubs else "FC", "hubs": dict.fromkeys(hubs), "routes": routes}
    return design_from_json(data | more, problem.network)


def lanes(*counts):
    places = [
        ("collection", "A", "H"),
        ("collection", "B", "H"),
        ("distribution", "H", "C"),
        ("direct", "A", "C"),
    ]
    keys = ("kind", "origin", "destination", "count")
    return [
        dict(zip(keys, (*place, count), strict=True)) for place, count in zip(places, counts, strict=False)
    ]


@pytest.mark.parametrize(
    ("spot", "counts"), [(1, [1, 1, 1]), (1.5, [1, 1, 2]), (2, [2, 1, 2]), (9, [4, 1, 4])]
)
def test_each_lane_gets_the_fewest_vehicles_that_cost_least(spot, counts):
    problem = line(vehicles=TRUCKS | {"spot": spot})
    assert list(bmtd.evaluate(problem, via(problem, "H")).design.vehicles.values()) == counts


def test_the_lanes_the_pairs_and_the_components():
    problem = line(vehicles=TRUCKS, costs={"hub": 50, "node": 5, "late_parcel": 3}, risk={"promise": 4})
    found = bmtd.evaluate(problem, via(problem, "H"))
    table, pairs = lane_table(problem, found), pair_table(problem, found)
    assert table["kind"].tolist() == ["collection", "collection", "distribution"]
    assert table["mean_parcels"].tolist() == [20, 5, 25]
    assert table["fill"] == pytest.approx([0.875, 0.5, 0.875])
    assert table["spot_share"] == pytest.approx([11.25 / 20, 0, 0.3])
    assert table["cost"] == pytest.approx([20 * (1 + 1.5 * 1.125), 40, 60 * (2 + 1.5 * 0.75)])
    paid = {"node": 20, "hub": 50, "vehicles": 180, "spot_hire": 101.25, "late_parcel": 15}
    assert {name: cost for name, cost in found.costs.items() if cost} == pytest.approx(paid)
    assert (found.metrics.on_time_share, pairs["on_time_share"].tolist()) == (0.8, [1, 0])
    assert pairs["cost"] == pytest.approx([53.75 + 0.8 * (187.5 + 70), 40 + 15 + 0.2 * (187.5 + 70)])


@pytest.mark.parametrize("seed", range(12))
def test_the_tables_add_up(seed):
    problem = tiny_problem(seed, carrier=True, **UNCONSTRAINED).changed(costs={"node": 0.0, "closing": 0.0})
    designs = all_designs(problem, "DMAHS")
    for index in (0, len(designs) // 2, -1):
        found = bmtd.evaluate(problem, designs.design(index))
        table, pairs = lane_table(problem, found), pair_table(problem, found)
        assert sum(table.get("cost", [])) == pytest.approx(found.costs["vehicles"] + found.costs["spot_hire"])
        assert pairs["cost"].sum() == pytest.approx(designs.expected_cost[index])
        assert (pairs["cost"] >= -1e-9).all()
        if problem.promise is not None:
            share = np.average(pairs["on_time_share"], weights=pairs["mean_parcels"])
            assert share == pytest.approx(designs.on_time_share[index])


def test_vehicles_stay_as_they_are_on_other_scenarios():
    problem = line(vehicles=TRUCKS)
    busy = problem.on(problem.scenarios.take([3])).on(problem.scenarios.take([3, 3]))
    planned = bmtd.evaluate(problem, via(problem, "H"))
    for design in (via(problem, "H"), planned.design):
        assert bmtd.evaluate(busy, design).score == pytest.approx(planned.cost[3])
    solved = bmtd.solve(busy, topologies="SAHS", method="enumeration", starts=[planned.design])
    assert list(solved.design.vehicles.values()) == [3, 1, 4]


def test_listed_vehicles_are_kept_but_a_solve_does_better():
    problem = line(vehicles=TRUCKS)
    lavish = via(problem, "H", vehicles=lanes(4, 1, 4))
    result = bmtd.solve(problem, topologies="SAHS", method="enumeration", today=lavish)
    assert (result.today.score, result.score) == (360, 281.25)
    assert "Nothing changes" not in result.summary()
    assert bmtd.evaluate(line(), lavish).design.vehicles is None


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ((1, 1), 'distribution lane from "H" to "C" is driven but has no'),
        ((1, 1, 1, 1), "no route drives it"),
    ],
)
def test_listed_vehicles_must_match_the_lanes(counts, message):
    problem = line(vehicles=TRUCKS)
    with pytest.raises(bmtd.InputError, match=message):
        bmtd.evaluate(problem, via(problem, "H", vehicles=lanes(*counts)))


def test_transport_is_0_with_vehicles_unless_it_is_given():
    assert line(vehicles=TRUCKS).settings.costs.transport == 0
    assert line(vehicles=TRUCKS, costs={"transport": 1}).settings.costs.transport == 1
    with_trucks = Settings().changed(costs={"hub": 1.0}).changed(vehicles=TRUCKS)
    assert (with_trucks.costs.transport, with_trucks.changed(vehicles=None).costs.transport) == (0, 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"vehicles": {"capacity": 10}}, "cost is missing"),
        ({"vehicles": {"capacty": 10, "cost": 1}}, 'Did you mean "capacity"'),
        ({"vehicles": TRUCKS | {"spot": 0.9}}, "spot is 0.9: it must be at least 1"),
        ({"vehicles": TRUCKS | {"cost": {"direct": 1, "spoke": 1}}}, "cost has no value for hub_link"),
        ({"vehicles": TRUCKS | {"spot": {"collection": 2}}}, 'spot has "collection"'),
        ({"risk": {"min_on_time_share": 0.9}}, "needs a promise"),
        ({"risk": {"promise": {"A": {"C": 4}}}}, 'promise: no value from "B" to "C"'),
        ({"costs": {"late_parcel": 1}}, "late_parcel needs risk.promise"),
        ({"costs": {"closing": {"X": 1}}}, 'closing: node "X"'),
    ],
)
def test_faulty_settings(settings, message):
    with pytest.raises(bmtd.InputError, match=message):
        line(**settings)


@pytest.mark.parametrize(
    ("risk", "share"),
    [({}, None), ({"service_target": 4}, 0.8), ({"service_target": 5, "promise": {"A": {"C": 3.9}}}, 0.2)],
)
def test_the_promise_defaults_to_the_target(risk, share):
    problem = line(risk=risk)
    assert bmtd.evaluate(problem, via(problem, "H")).metrics.on_time_share == pytest.approx(share)


def test_a_share_equal_to_its_limit_meets_it_and_the_diagnosis_gives_the_best():
    options = {"topologies": ["FC", "SAHS"], "method": "extensive", "workers": 1, "executor": Inline()}
    assert bmtd.solve(line(risk={"promise": 4, "min_on_time_share": 0.8}), **options).design is not None
    diagnosis = bmtd.solve(
        line(risk={"promise": 4, "min_on_time_share": 0.81, "max_cvar": 9}), **options
    ).diagnosis
    assert diagnosis.causes == ("min_on_time_share",)
    assert "the best on-time share found is 0.8" in diagnosis.summary()


def test_opening_and_closing_are_measured_from_today():
    problem = line(costs={"transport": 0, "opening": 7, "closing": {"H": 11}}, scale={})
    hub, direct = via(problem, "H"), via(problem)
    for attempt in (lambda: bmtd.evaluate(problem, hub), lambda: bmtd.solve(problem, method="enumeration")):
        with pytest.raises(bmtd.InputError, match="measured from today's network"):
            attempt()
    given = dataclasses.replace(problem, today=direct)
    for today, costs in ((None, [0, 7]), (hub, [11, 0])):
        result = bmtd.solve(given, topologies=["FC", "SAHS"], method="enumeration", today=today)
        assert [each.metrics.expected_cost for each in result.outcomes.values()] == costs
        assert result.problem.settings.scale.cost == (0, max(costs))
    assert input_hash(given) != input_hash(dataclasses.replace(problem, today=hub))


def test_without_these_settings_the_input_hash_is_the_releases():
    settings = {"times": {"speed": 2}, "scale": dict.fromkeys(("cost", "cvar", "emission"), (0, 1))}
    problem = bmtd.make_problem(
        nodes=["A", "B"], distances=[[0, 3], [4, 0]], flows=[[0, 5], [6, 0]], settings=settings
    )
    assert input_hash(problem) == "26937472a26225073a2bb9f2ff97f359d722f09f4a976d3af6ab63789c39b67d"
    assert input_hash(problem.changed(risk={"promise": 9.0})) != input_hash(problem)
