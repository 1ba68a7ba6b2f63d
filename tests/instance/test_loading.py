"""Instance files, overrides, built-in instances and `make_problem`."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmtd
from bmtd import InputError
from bmtd.instance.catalogue import built_in
from bmtd.instance.inputs import SECTIONS
from bmtd.instance.loading import load_inputs
from bmtd.instance.validation import keys_of
from bmtd.io.formats.folders import on_folder

CONJUGATE = {"posterior.model": "conjugate"}


def line_of(path, start):
    lines = path.read_text(encoding="utf-8").splitlines()
    return next(i for i, line in enumerate(lines, start=1) if line.startswith(start))


def test_the_starter_loads_and_is_never_overwritten(starter):
    problem = bmtd.load(starter.parent)
    assert (problem.name, len(problem.scenarios), problem.seed) == ("starter", 120, 0)
    assert str(starter.parent) not in json.dumps(problem.provenance)
    starter.unlink()
    with pytest.raises(InputError, match=r"nodes\.csv: is there already"):
        bmtd.init_instance(starter.parent)
    assert not starter.exists()


def test_faults_of_settings_and_tables_are_reported_together(starter, edit):
    edit(starter, "sorting", "sortng")
    edit(starter, "speed = 60", "alpha = 0.5\nspeed = -60")
    edit(starter, "[100, 150, 250]", '[100, "x"]')
    edit(starter, "[weights]", "[weight]")
    edit(starter, '"Eastmere"]', '"Eastmer"]')
    edit(starter.parent / "flows.csv", "Westby", "Wesby")
    edit(starter.parent / "history/cost.csv", "-05,", "-05,-")
    with pytest.raises(InputError) as caught:
        bmtd.load(starter)
    expected = {
        "sortng": 'unknown key "sortng" in [costs]. Did you mean "sorting"?',
        "alpha = 0.5": 'unknown key "alpha" in [times]. As it is spelt, it belongs in [risk].',
        "speed": "times.speed is -60: it must be greater than 0.",
        "capacity_levels": 'design.capacity_levels[1] is "x": it must be a number.',
        "[weight]": 'unknown key "weight". Did you mean "weights"?',
        "candidate_hubs": 'network.candidate_hubs: node "Eastmer" is not in the network. '
        'Did you mean "Eastmere"?',
    }
    for start, message in expected.items():
        assert f"{starter}, line {line_of(starter, start)}: {message}" in caught.value.problems
    assert 'flows.csv, line 2: node "Wesby" is not in nodes.csv. Did you mean "Westby"?' in str(caught.value)
    assert "cost.csv, line 2: multiplier" in str(caught.value)
    assert len(caught.value.problems) == len(expected) + 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "Upgrade"),
        ("speed = 60", "speed = ", "not valid TOML"),
        ("min_hubs = 1", "min_hubs = 3", r"min_hubs \(3\) is above max_hubs \(2\)"),
        ("min_hubs = 1\nmax_hubs = 2", "min_hubs = 3", "there are 2 candidate hubs"),
        ("hub = 900", "hub = { Midvale = 900 }", 'no value for "Eastmere"'),
        ("hub = 900", "hub = { Midvale = -9 }", "costs.hub.Midvale is -9: it must be at least 0"),
        ("hub = 900", 'hub = "900"', "it must be a number or a table"),
        ("alpha = 0.9", 'hold_penalty = "summ"', 'Did you mean "sum"'),
        ("[history]", '[scenarios]\nfolder = "history"\n[history]', "not both"),
        ('[history]\nfolder = "history"', "[history]", "needs a folder"),
    ],
)
def test_impossible_settings_name_their_line(starter, edit, old, new, message):
    edit(starter, old, new)
    with pytest.raises(InputError, match=f"line {line_of(starter, new.splitlines()[0])}: .*{message}"):
        bmtd.load(starter)


def test_overrides(starter):
    changes = {"risk.alpha": np.float64(0.5), "risk.hold_limit": "none", 'costs.hub."Midvale"': 5}
    settings = load_inputs(starter, changes | {"require.open_hubs": ("Midvale",)}).settings
    assert (settings.risk.alpha, settings.risk.hold_limit, settings.risk.service_target) == (0.5, None, 11)
    assert settings.costs.hub == {"*": 900, "Midvale": 5}
    assert settings.require.open_hubs == ("Midvale",)
    with pytest.raises(InputError, match=r'^--set: unknown key "alfa" in \[risk\]. Did you mean "alpha"'):
        load_inputs(starter, {"risk.alfa": None})


def test_costs_from_tables(starter):
    (starter.parent / "hub.csv").write_text("hub,cost\nMidvale,1\neastmere,2\nWestby,3\n")
    (starter.parent / "links.csv").write_text(
        "origin,destination,cost\nMidvale,Eastmere,4\nEastmere,Midvale,5\n"
    )
    problem = bmtd.load(
        starter, overrides={"costs.hub": "hub.csv", "costs.hub_link": "links.csv", **CONJUGATE}
    )
    assert problem.hub_cost == {2: 1, 3: 2}
    assert problem.hub_link_cost[[2, 3], [3, 2]].tolist() == [4, 5]
    with pytest.raises(InputError, match=r"costs\.spoke: no value from"):
        load_inputs(starter, {"costs.spoke": "links.csv"})


def test_candidates_by_number(starter):
    def chosen(**changes):
        changes = {f"network.{key}": value for key, value in changes.items()}
        return load_inputs(starter, {"network.candidate_hubs": 2} | changes).network.candidate_hubs

    assert chosen() == chosen(flows=None) == ("Eastmere", "Westby")
    assert chosen(candidate_rule="central")[0] == "Midvale"


def test_seed_count_and_given_scenarios(starter, tmp_path, monkeypatch):
    drawn, again, other = (bmtd.load(starter, scenarios=8, seed=s, overrides=CONJUGATE) for s in (1, 1, 2))
    np.testing.assert_array_equal(drawn.scenarios.travel, again.scenarios.travel)
    assert (drawn.scenarios.demand != other.scenarios.demand).any()
    monkeypatch.chdir(tmp_path)
    bmtd.write_scenarios(drawn.scenarios, drawn.network, "drawn")
    given = {"scenarios.folder": "drawn"}
    first = bmtd.load(starter, scenarios=3, seed=5, overrides=given)
    np.testing.assert_array_equal(first.scenarios.travel, drawn.scenarios.travel[:3])
    assert first.seed is None
    assert re.search("first 3 of the 8.*seed has no effect", " ".join(first.provenance["assumptions"]))
    with pytest.raises(InputError, match="9 scenarios were asked for, but starter has 8"):
        bmtd.load(starter, scenarios=9, overrides=given)


def test_another_folder_is_read_under_the_instances_table_settings(starter, tmp_path):
    problem = bmtd.load(starter, scenarios=2, overrides={"tables.decimal": ".", **CONJUGATE})
    (tmp_path / "demand.csv").write_text("scenario;origin;destination;parcels\n1;Westby;Midvale;1.234\n")
    (tmp_path / "hub.csv").touch()
    with pytest.warns(UserWarning, match=r'hub\.csv was not read\. Did you mean "hubs"'):
        assert on_folder(problem, tmp_path).scenarios.demand.sum() == 1.234


def test_without_history_or_scenarios_there_is_one_scenario(starter):
    problem = bmtd.load(starter, overrides={"history": None})
    np.testing.assert_array_equal(problem.scenarios.demand, [problem.network.flows])
    np.testing.assert_array_equal(problem.scenarios.travel, [problem.network.distances / 60])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": 10**9}, "limit of 200,000"),
        ({"scenarios": 0}, "at least 1"),
        ({"seed": 1.5}, "whole number"),
        ({"overrides": {"history.days": 10**9}}, "limit"),
        ({"overrides": {"network.mean_flow": 1e30}}, "larger units"),
    ],
)
def test_bad_counts(options, message):
    with pytest.raises(InputError, match=message):
        bmtd.load("demo", **options)


def test_an_unknown_instance_gets_a_suggestion():
    with pytest.raises(InputError, match='Did you mean "cab12"'):
        bmtd.load("cab-12")


def test_frames_arrays_and_files_give_the_same_problem(starter):
    folder, expected = starter.parent, bmtd.load(starter, scenarios=5, seed=3, overrides=CONJUGATE)
    network, history = expected.network, load_inputs(starter).history
    settings = expected.settings.model_dump(exclude={"scale"}) | {"posterior": {"model": "conjugate"}}
    common = {"candidate_hubs": network.candidate_hubs, "settings": settings, "scenarios": 5, "seed": 3}
    from_frames = bmtd.make_problem(
        nodes=pd.read_csv(folder / "nodes.csv", index_col="node"),
        distances=pd.DataFrame(network.distances, network.nodes, network.nodes).iloc[::-1],
        flows=pd.read_csv(folder / "flows.csv").pivot(index="origin", columns="destination", values="flow"),
        history={path.stem: pd.read_csv(path, parse_dates=["day"]) for path in folder.glob("history/*")},
        **common,
    )
    arrays = {"nodes": network.nodes, "distances": network.distances, "flows": network.flows.tolist()}
    tables = {
        "demand": history.demand,
        "travel": history.travel,
        "hubs": history.reliability,
        "cost": history.cost,
    }
    for problem in (from_frames, bmtd.make_problem(history=tables, **arrays, **common)):
        assert problem.settings == expected.settings
        np.testing.assert_array_equal(problem.scenarios.travel, expected.scenarios.travel)
    given = bmtd.make_problem(scenarios=expected.scenarios, settings=expected.settings, **arrays)
    np.testing.assert_array_equal(given.scenarios.reliability, expected.scenarios.reliability)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "No pair has any demand"),
        ({"flows": [[0, -1], [1, 0]]}, r"flows\[0, 1\] is -1"),
        ({"flows": np.ones((3, 3))}, "expected shape"),
        ({"history": {"demand": np.full((1, 2, 2), 1e25)}}, "larger units"),
        ({"nodes": ["A", "A"]}, "more than once"),
        ({"scenarios": {"demand": np.ones((2, 2))}}, "expected shape"),
        ({"scenarios": {"demand": np.ones((1, 2, 2)), "travle": 1}}, 'Did you mean "travel"'),
        ({"history": {"demand": np.ones((1, 2, 2)), "hubs": [[1, 2]]}}, r"\(0, 1\]"),
        ({"flows": np.ones((2, 2)), "settings": {"cost": {"hub": 1}}}, 'Did you mean "costs"'),
        ({"flows": np.ones((2, 2)), "settings": {"scale": {"cost": [1]}}}, "list of two"),
        ({"distances": np.broadcast_to(1.0, (10**6, 10**6))}, "limit"),
    ],
)
def test_make_problem_refuses(arguments, message):
    with pytest.raises(InputError, match=message):
        bmtd.make_problem(**{"distances": np.ones((2, 2))} | arguments)


@pytest.mark.parametrize(("money", "time"), [(1e-6, 1), (100, 1), (1, 60)])
def test_units_change_no_score_under_the_default_scale(money, time):
    base = bmtd.load("demo", scenarios=10, overrides=CONJUGATE)
    network, drawn, settings = base.network, base.scenarios, base.settings.model_dump(exclude={"scale"})

    def scores(scenarios):
        problem = bmtd.make_problem(
            nodes=network.nodes,
            distances=network.distances,
            flows=network.flows,
            candidate_hubs=network.candidate_hubs,
            scenarios=scenarios,
            settings=settings,
        )
        return np.sort(bmtd.enumerate_designs(problem).table.score)

    expected = scores(drawn)
    for key in (
        "node",
        "hub",
        "direct_link",
        "hub_link",
        "spoke",
        "capacity",
        "sorting",
        "transport",
        "emission_price",
    ):
        settings["costs"][key] *= money
    settings["costs"]["capacity"] *= time
    settings["design"]["capacity_levels"] = np.array(settings["design"]["capacity_levels"]) / time
    settings["times"]["congestion"] /= time ** (settings["times"]["congestion_power"] - 1)
    for section, key in (("times", "handling"), ("risk", "service_target"), ("risk", "hold_limit")):
        settings[section][key] *= time
    converted = bmtd.Scenarios(drawn.demand, drawn.travel * time, drawn.reliability, drawn.cost)
    np.testing.assert_allclose(scores(converted), expected, atol=1e-9)


def test_cab12_is_the_papers_case(shared, data):
    ours, theirs = load_inputs("cab12"), load_inputs(shared / "reference/cab12/history.toml")
    assert ours.settings == theirs.settings
    assert (ours.network.nodes, ours.network.candidate_hubs) == (
        theirs.network.nodes,
        theirs.network.candidate_hubs,
    )
    np.testing.assert_allclose(ours.network.distances, theirs.network.distances, rtol=1e-10)
    np.testing.assert_allclose(ours.network.flows, theirs.network.flows, rtol=1e-10)


@pytest.mark.parametrize("name", sorted(built_in().keys() - {"demo", "starter", "carrier"}))
def test_built_in_benchmarks_keep_the_papers_proportions(data, name):
    inputs, paper = load_inputs(name), load_inputs("cab12")
    network = inputs.network
    assert network.size == int(name.lstrip("abcprt"))
    assert len(network.candidates) == {"cab25": 6, "ap50": 10, "tr81": 10}.get(name, 4)
    ratio = network.flows.sum() / paper.network.flows.sum()
    levels = paper.settings.design.capacity_levels
    assert inputs.settings.design.capacity_levels == pytest.approx(np.array(levels) * ratio, abs=0.051)
    assert inputs.settings.changed(design={"capacity_levels": levels}) == paper.settings


def test_the_reference_case_gets_the_papers_scale_and_score(shared):
    folder = shared / "reference/cab12"
    problem = bmtd.load(folder / "paper.toml")
    design = bmtd.read_design(folder / "design_paper.json", problem.network)
    assert bmtd.evaluate(problem, design).score == pytest.approx(0.204526, abs=1e-6)


def test_every_setting_is_documented():
    page = (Path(__file__).parents[2] / "docs/settings.md").read_text(encoding="utf-8")
    parts = dict(re.findall(r"^## \[(\w+)\]\n(.*?)(?=^## |\Z)", page, re.M | re.S))
    documented = {name: set(re.findall(r"^\| `(\w+)`", text, re.M)) for name, text in parts.items()}
    assert documented == {name: set(keys_of(model)) for name, model in SECTIONS.items()}


def test_an_override_singles_out_one_pair(starter):
    costs = bmtd.load(starter, scenarios=2, overrides={"costs.hub_link.Midvale.Eastmere": 5}).hub_link_cost
    assert costs[[2, 3], [3, 2]].tolist() == [5, 200]


def test_changing_a_problem_to_bad_settings_is_bad_input():
    problem = bmtd.make_problem(distances=np.ones((2, 2)), flows=np.ones((2, 2)))
    with pytest.raises(InputError) as caught:
        problem.changed(costs={"hub": -1}, risk={"alfa": 0.5}, design={"min_hubs": 2, "max_hubs": 1})
    assert [each.partition(":")[0] for each in caught.value.problems] == ["design", "costs.hub", "risk.alfa"]


def test_a_labelled_frame_may_have_nodes_that_are_named_like_columns():
    matrix = pd.DataFrame([[0, 1, 2], [3, 0, 4], [5, 6, 0]], list("XYZ"), list("XYZ"))
    network = bmtd.make_problem(distances=matrix, flows=matrix.iloc[::-1]).network
    assert (network.nodes, network.flows.tolist()) == (tuple("XYZ"), matrix.to_numpy().tolist())


def test_scenarios_replace_scenarios_but_never_a_history(starter, tmp_path):
    problem, history = bmtd.load(starter, scenarios=2), starter.parent / "history"
    before = (history / "demand.csv").read_bytes()
    with pytest.raises(InputError, match="so it is kept"):
        bmtd.write_scenarios(problem.scenarios, problem.network, history)
    assert (history / "demand.csv").read_bytes() == before
    for scenarios in (problem.scenarios, problem.scenarios.mean()):
        bmtd.write_scenarios(scenarios, problem.network, tmp_path / "drawn")
    (tmp_path / "drawn" / "travle.csv").touch()
    with pytest.warns(UserWarning, match=r"travle\.csv was not read"):
        assert len(bmtd.read_scenarios(tmp_path / "drawn", problem.network, problem.settings)) == 1


def test_a_matrix_of_zeros_below_the_diagonal_is_pointed_out():
    distances = pd.DataFrame([[0, 5], [0, 0]], list("AB"), list("AB"))
    problem = bmtd.make_problem(distances=distances, flows=np.ones((2, 2)))
    assert "0 in one direction only" in problem.provenance["assumptions"][0]
