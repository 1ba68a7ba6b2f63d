"""A run goes on where another stopped: what reaches the solver, and what never may."""

import math
import shutil
import threading
import time
from dataclasses import replace

import pytest

import bmtd
from bmtd import Outcome, Topology
from bmtd.core.settings import Scale
from bmtd.decision import checkpointing, resuming
from bmtd.solver.enumeration import with_default_scale
from bmtd.solver.nodes import Decision, Kind, Node, Tree
from bmtd.solver.outcome import TracePoint
from tests.brute import all_designs
from tests.decision.oracle import use_brute_force, use_solver
from tests.folders import content
from tests.tiny import UNCONSTRAINED, tiny_problem

DMAHS = Topology.DMAHS
STEPS = 3


@pytest.fixture(scope="module")
def problem():
    return tiny_problem(1, **UNCONSTRAINED)


@pytest.fixture
def requests(monkeypatch):
    """A solver that needs `STEPS` calls for a proof, and counts them in its tree."""
    seen = []

    def optimise(problem, request):
        seen.append(request)
        outcomes, mark = {}, float(hash(problem.settings.model_dump_json()) % 2**40)
        for topology in request.topologies:
            designs, tree = all_designs(problem, topology), request.trees.get(topology)
            if not len(designs):
                outcomes[topology] = Outcome(topology, "infeasible", None, None, 1.0)
                continue
            best, done = bmtd.evaluate(problem, designs.design(0)), tree.open[0].decisions if tree else ()
            assert all(each.value == mark for each in done), "the tree of another problem"
            done = (*done, Decision(Kind.COLUMN, 0, 0, mark, 1))
            bound = best.score - 0.001 * (STEPS - len(done))
            outcomes[topology] = Outcome(
                *(topology, "feasible", None if tree else best, bound, 1.0),
                trace=(TracePoint(0.5, best.score, bound),),
                tree=Tree((Node(bound, (0,), (), done),), best.score),
            )
        request.progress(outcomes)
        return outcomes

    use_solver(monkeypatch, optimise)
    return seen


@pytest.fixture
def folder(problem, requests, tmp_path):
    """The result of a first piece."""
    bmtd.solve(problem, topologies=DMAHS).save(tmp_path)
    return tmp_path


def test_a_proof_in_pieces(problem, requests, folder):
    best = all_designs(problem, DMAHS).score[0]
    for piece in range(2, STEPS + 1):
        before = bmtd.load_result(folder).record["topologies"]["DMAHS"]
        result = bmtd.solve(problem, topologies=DMAHS, resume=folder)
        result.save(folder)
        assert requests[-1].floors[DMAHS] == before["bound"]
        assert len(requests[-1].trees[DMAHS].open[0].decisions) == piece - 1
        assert result.score == before["score"] == pytest.approx(best)
        assert result.proven == (piece == STEPS)
    assert result.trace["seconds"].tolist() == [0.5, 1.5, 2.5]
    assert bmtd.solve(problem, topologies=DMAHS, resume=folder).proven and len(requests) == STEPS


def test_a_run_that_searches_nothing_loses_nothing(problem, requests, folder):
    first = bmtd.load_result(folder).record["topologies"]["DMAHS"]
    idle = bmtd.solve(problem, topologies=DMAHS, method="enumeration", resume=folder)
    assert (idle.score, idle.outcomes[DMAHS].bound) == (first["score"], first["bound"])
    idle.save(folder)
    bmtd.solve(problem, topologies="SAHS", resume=folder).save(folder)
    assert bmtd.solve(problem, topologies=DMAHS, resume=folder).score == first["score"]
    assert requests[-1].trees.keys() == {DMAHS}


def test_a_tighter_tolerance_keeps_the_bound_but_not_the_tree(problem, requests, folder):
    bmtd.solve(problem, topologies=DMAHS, resume=folder, tolerance=1e-4)
    assert requests[-1].trees
    bmtd.solve(problem, topologies=DMAHS, resume=folder, tolerance=1e-6)
    assert not requests[-1].trees and requests[-1].floors == requests[-2].floors != {}


def slower(problem):
    return problem.on(replace(problem.scenarios, travel=problem.scenarios.travel * 1.0000001))


def farther(problem):
    return replace(problem, network=replace(problem.network, distances=problem.network.distances + 1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.changed(risk={"alpha": 0.123}), r"risk.alpha was 0.\d+ and is now 0.123"),
        (lambda p: p.changed(risk={"max_cost": 1e9}), "risk.max_cost was not set and is now 1000000000"),
        (lambda p: p.changed(scale={"cost": (0, 1)}), r"scale.cost was .* and is now \[0.0, 1.0\]"),
        (lambda p: p.on(p.scenarios.mean()), r"the number of scenarios was \d+ and is now 1"),
        (slower, "a change in the scenarios' travel times"),
        (farther, "a change in the distances"),
    ],
)
def test_another_problem_is_refused_with_what_differs(problem, folder, change, message):
    before = content(folder)
    with pytest.raises(bmtd.InputError, match=message) as raised:
        bmtd.solve(change(problem), resume=folder, checkpoint=folder)
    assert len(raised.value.problems) == 2 and content(folder) == before
    (folder / "solve.checkpoint").unlink()
    with pytest.raises(bmtd.InputError, match=message if "change" not in message else "the network or the"):
        bmtd.solve(change(problem), resume=folder)


def test_the_default_scale_is_that_of_the_first_piece(problem, requests, tmp_path, monkeypatch):
    unscaled = problem.changed(scale=Scale())
    first = bmtd.solve(unscaled, topologies=DMAHS)
    first.save(tmp_path)

    def rounded_otherwise(problem):
        return (
            problem
            if problem.settings.scale.cost
            else with_default_scale(problem.changed(scale={"cost": (1, 2)}))
        )

    monkeypatch.setattr(resuming, "with_default_scale", rounded_otherwise)
    second = bmtd.solve(unscaled, topologies=DMAHS, resume=tmp_path)
    assert second.problem.settings.scale == first.problem.settings.scale and requests[-1].trees


def test_a_damaged_checkpoint_gives_no_bound_and_the_designs_go_on(problem, requests, folder):
    path, score = folder / "solve.checkpoint", bmtd.load_result(folder).table["score"][0]
    path.write_bytes(path.read_bytes().replace(b'"bound": "', b'"bound": "9'))
    with pytest.warns(UserWarning, match="solve.checkpoint: is damaged"):
        result = bmtd.solve(problem, topologies=DMAHS, method="enumeration", resume=folder)
    assert result.score == score < result.enumeration_winner.score
    assert result.outcomes[DMAHS].bound is None and result.outcomes[DMAHS].tree is None


def test_a_folder_without_a_run(problem, requests, tmp_path):
    with pytest.raises(bmtd.InputError, match="no such folder"):
        bmtd.solve(problem, resume=tmp_path / "typo")
    with pytest.warns(UserWarning, match="starts afresh"):  # as after a kill in the first seconds
        bmtd.solve(problem, topologies=DMAHS, resume=tmp_path)
    (tmp_path / "notes.txt").touch()
    with pytest.raises(bmtd.InputError, match="no earlier run"):
        bmtd.solve(problem, resume=tmp_path)


@pytest.fixture
def killed(problem, requests, tmp_path, monkeypatch):
    """A copy of the folder, taken while the search was in a long step."""
    monkeypatch.setattr(checkpointing, "SHORTEST_PAUSE", 0.01)
    path, patience = tmp_path / "live/unfinished/solve.checkpoint", time.monotonic() + 60

    def copy_once_saved(outcomes):
        while outcomes[DMAHS].tree and not (tmp_path / "killed").exists():
            assert time.monotonic() < patience
            if path.exists() and b'"open": 1' in path.read_bytes():
                shutil.copytree(tmp_path / "live", tmp_path / "killed")
            time.sleep(0.01)

    bmtd.solve(problem, topologies=DMAHS, checkpoint=tmp_path / "live", progress=copy_once_saved)
    return tmp_path / "killed"


@pytest.mark.parametrize("keyword", ["resume", "checkpoint"])
def test_a_killed_run_is_taken_up(problem, requests, killed, keyword):
    bmtd.solve(problem, topologies=DMAHS, **{keyword: killed}).save(killed)
    assert requests[-1].trees and not (killed / "unfinished").exists()


def test_a_killed_runs_bounds_outlast_a_result_without_them(problem, requests, killed):
    bmtd.solve(problem, topologies=DMAHS, method="enumeration", checkpoint=killed).save(killed)
    bmtd.solve(problem, topologies=DMAHS, resume=killed)
    assert requests[-1].trees


def test_a_killed_run_of_another_problem_gives_no_bound(problem, requests, killed):
    with pytest.warns(UserWarning, match="another problem, and will be replaced.*travel"):
        bmtd.solve(slower(problem), topologies=DMAHS, checkpoint=killed)
    assert not requests[-1].trees and not requests[-1].floors


def test_a_second_ctrl_c_still_leaves_the_checkpoint(problem, requests, tmp_path, monkeypatch):
    def impatient(outcomes):
        if outcomes[DMAHS].tree:
            raise SystemExit

    with pytest.raises(SystemExit):
        bmtd.solve(problem, topologies=DMAHS, checkpoint=tmp_path, progress=impatient)
    bmtd.solve(problem, topologies=DMAHS, resume=tmp_path)
    assert requests[-1].trees


SERIES = {
    "frontier": (lambda p, **more: bmtd.frontier(p, points=3, **more), ["expected_cost", "cvar_arrival"]),
    "sensitivity": (lambda p, **more: bmtd.sensitivity(p, grid=3, **more), ["score"]),
}


@pytest.mark.parametrize("name", SERIES)
def test_a_series_keeps_its_trees_between_time_shares(problem, requests, name):
    SERIES[name][0](problem, topologies=DMAHS, workers=1, time_limit=600)
    assert any(request.trees for request in requests)


@pytest.mark.parametrize("name", SERIES)
def test_a_series_in_pieces_of_one_solve_ends_as_in_one(problem, requests, tmp_path, monkeypatch, name):
    (series, columns), resume = SERIES[name], None
    for _ in range(20 * STEPS):
        stop, calls = threading.Event(), len(requests)

        def log(_, stop=stop, calls=calls):
            if len(requests) >= calls + STEPS - 1:
                stop.set()

        found = series(problem, topologies=DMAHS, workers=1, resume=resume, stop=stop, log=log)
        found.save(resume := tmp_path)
        if found.proven:
            break
    assert found.proven and sum(not request.trees for request in requests) < len(requests)
    use_brute_force(monkeypatch)
    whole = series(problem, topologies=DMAHS, workers=1)
    assert found.table[columns].to_numpy() == pytest.approx(whole.table[columns].to_numpy())
    with pytest.raises(bmtd.InputError, match="the distances"):
        series(farther(problem), resume=tmp_path)


@pytest.mark.parametrize("same", [True, False])
def test_proven_hubs_hold_only_for_the_same_hubs(problem, monkeypatch, tmp_path, same):
    designs = all_designs(problem, DMAHS)
    best, others = designs.design(0), (designs.design(row) for row in range(1, len(designs)))
    worse = next(each for each in others if (each.capacity.keys() == best.capacity.keys()) == same)
    found = Outcome(DMAHS, "feasible", bmtd.evaluate(problem, worse), -9.0, 0.0, hubs_proven=True)
    assert found.score > designs.score[0] and math.isfinite(found.score)
    use_solver(monkeypatch, lambda *_: {DMAHS: found})
    result = bmtd.solve(problem, topologies=DMAHS, starts=best)
    result.save(tmp_path)
    assert bmtd.load_result(tmp_path).record["topologies"]["DMAHS"]["hubs_proven"] is same
    assert ("The hubs are proven" in result.summary()) == same
    again = bmtd.solve(problem, topologies=DMAHS, method="enumeration", resume=tmp_path)
    assert again.table["hubs_proven"].tolist() == [again.hubs_proven] == [same]
