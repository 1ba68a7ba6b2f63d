import json

import pytest

import bmtd

BOTH = ["conjugate", "day-effect"]


@pytest.fixture
def bikeshare(shared, tmp_path):
    folder = (shared / "reference/bikeshare").as_posix()
    (tmp_path / "bikeshare.toml").write_text(
        f"""
        network = {{ nodes = "{folder}/nodes.csv", candidate_hubs = 2 }}
        history.folder = "{folder}/history"
        design.capacity_levels = [200, 600]
        costs = {{ hub = 20, direct_link = 4, spoke = 1, capacity = 0.05 }}
        times.speed = 10
        """,
        encoding="utf-8",
    )
    return tmp_path / "bikeshare.toml"


def assert_trustworthy(found, conjugate):
    table = found.coverage.set_index(["model", "quantity"])
    assert 0.80 <= table.loc[("day-effect", "daily total"), "coverage"] <= 0.97
    assert table.loc[("day-effect", "daily total"), "width_ratio"] <= 1.5
    for quantity in ("demand per pair", "travel per arc"):
        assert 0.85 < table.loc[("day-effect", quantity), "coverage"] < 0.98
    assert table.loc[("conjugate", "daily total"), "coverage"] == pytest.approx(conjugate, abs=0.03)
    poor = [warning for warning in found.warnings if "holds only" in warning]
    assert poor
    assert all("conjugate" in warning for warning in poor)


def test_coverage_of_the_last_40_days_of_cab12(shared):
    found = bmtd.check(shared / "reference/cab12/history.toml", models=BOTH)
    assert found.held_out_days == 40
    assert_trustworthy(found, conjugate=0.18)


def test_coverage_of_bikeshare(shared, bikeshare):
    found = bmtd.check(bikeshare, models=BOTH, holdout=shared / "reference/bikeshare/holdout")
    assert_trustworthy(found, conjugate=0.08)
    assert len(found.pairs) == 2 * 132


def test_bikeshare_runs_from_history_to_a_selected_design(bikeshare):
    problem = bmtd.load(bikeshare, scenarios=20, seed=1)
    result = bmtd.solve(problem, topologies=["FC", "SAHS"], workers=1)
    assert result.proven
    assert result.evaluation.feasible
    assert len(result.design.routes) == 132
    assert result.score <= result.enumeration_winner.score


def test_without_a_history_only_the_data_are_summarised(shared):
    found = bmtd.check(shared / "reference/cab12/paper.toml")
    assert "120 given scenarios" in found.summary()
    assert found.data.set_index("quantity").loc["demand per pair", "observed"] == 120 * 132
    assert found.coverage.empty
    with pytest.raises(bmtd.InputError, match="no history"):
        bmtd.check(shared / "reference/cab12/paper.toml", holdout=5)


def test_saved_tables(tmp_path):
    bmtd.check("demo", holdout=25).save(tmp_path)
    record = json.loads((tmp_path / "check.json").read_text(encoding="utf-8"))
    assert (record["format"], record["held_out_days"], len(record["coverage"])) == (1, 25, 5)
    assert all((tmp_path / name).is_file() for name in record["files"])


@pytest.mark.parametrize(
    ("options", "message"), [({"models": "dayeffect"}, 'mean "day-effect"'), ({"holdout": 100}, "0 to 99")]
)
def test_bad_options(options, message):
    with pytest.raises(bmtd.InputError, match=message):
        bmtd.check("demo", **options)
