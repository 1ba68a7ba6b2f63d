"""The search itself, stopped and resumed through a folder."""

import dataclasses
import math
import threading

import pytest

import bmtd
from bmtd.solver.parallel.scheduler import Scheduler
from tests.inline import Inline

PIECES = 5


def piece(problem, topology, folder, *, last):
    """Solve for a few tasks. Return the result, and the open nodes as the search began."""
    stop, seen, tasks = threading.Event(), [], []

    class Stopping(Inline):
        def submit(self, function, task):
            tasks.extend(task.nodes[:1])
            if len(tasks) > 2 and not last:
                stop.set()
            return super().submit(function, task)

    def progress(outcomes):
        outcome = outcomes[topology]
        if outcome.tree is not None and outcome.seconds > 0:  # the search's own, not the one that it is given
            seen.append(set(outcome.tree.open))

    resume = folder if folder.exists() else None
    with Stopping() as executor:
        result = bmtd.solve(
            problem,
            topologies=topology,
            resume=resume,
            executor=executor,
            workers=1,
            progress=progress,
            stop=stop,
        )
    result.save(folder)
    return result.outcomes[topology], seen[0] if seen else None


@pytest.mark.slow
@pytest.mark.parametrize("topology", ["SAHS", "DMAHS"])
def test_a_proof_in_pieces_goes_on_from_its_open_nodes_to_the_same_optimum(topology, tmp_path, monkeypatch):
    params = dataclasses.replace(Scheduler.params, slice=1e-6, tree_slice=1e-6)
    monkeypatch.setattr(Scheduler, "params", params)
    problem = bmtd.load("demo", scenarios=30)
    score, bound, left = math.inf, -math.inf, None
    for number in range(1, PIECES + 1):
        outcome, began = piece(problem, topology, tmp_path / "run", last=number == PIECES)
        assert left is None or began == left
        assert outcome.score <= score and outcome.floor >= min(bound, outcome.score)
        score, bound = outcome.score, outcome.floor
        if outcome.status == "optimal":
            break
        left = set(outcome.tree.open)
    whole, _ = piece(problem, topology, tmp_path / "whole", last=True)
    assert outcome.status == "optimal" and outcome.hubs_proven and number > 1
    assert score == pytest.approx(whole.score, abs=1e-7)
