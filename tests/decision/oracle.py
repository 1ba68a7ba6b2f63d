"""Brute force in the place of the solver, so that the decision layer is tested quickly and on its own."""

import math

from bmtd.core.evaluator import evaluate
from bmtd.decision import engine
from bmtd.solver.outcome import Outcome
from tests.brute import all_designs


def use_brute_force(monkeypatch):
    """Answer every solve by brute force and check its floors. Return the list that collects the requests."""
    requests = []

    def optimise(problem, request):
        requests.append(request)
        outcomes = {}
        for topology in request.topologies:
            designs = all_designs(problem, topology)
            best = evaluate(problem, designs.design(0)) if len(designs) else None
            assert request.floors.get(topology, -math.inf) <= (best.score + 1e-9 if best else math.inf)
            status, bound = ("optimal", best.score) if best else ("infeasible", None)
            outcomes[topology] = Outcome(topology, status, best, bound, 0.0)
        return outcomes

    use_solver(monkeypatch, optimise)
    return requests


def use_solver(monkeypatch, optimise):
    monkeypatch.setattr(engine.Engine, "_solver", lambda self: optimise)
    monkeypatch.setattr(engine.Workers, "start", lambda *_: None)
