"""Solves under several sets of weights, which share their designs and bounds."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.design import Design
from bmtd.core.evaluator import evaluate
from bmtd.core.problem import Problem
from bmtd.core.settings import Weights
from bmtd.core.topology import Topology
from bmtd.decision.checkpointing import Checkpointer
from bmtd.decision.comparison import filed_under
from bmtd.decision.engine import Engine, Log, Outcomes, in_a_line
from bmtd.decision.sensitivity.preferences import as_vector, factors, unweighted
from bmtd.solver.enumeration import enumerate_designs

_GRACE_SECONDS = 1.5  # after a stop, for the candidates and bounds of the profiles that were not solved


def solve_profiles(
    engine: Engine,
    checkpointer: Checkpointer,
    profiles: Mapping[str, Weights],
    topologies: tuple[Topology, ...],
    starts: Iterable[Design],
    log: Log | None,
) -> dict[str, Outcomes]:
    """Return every profile's outcomes. Even one that time does not reach has the best designs known."""
    search = _Search(engine, checkpointer, profiles, topologies, log)
    search.learn((*starts, *checkpointer.designs))
    search.restore()
    vectors = np.array(list(search.vectors.values()))
    # The outer profiles go first, since their bounds hold for the ones between them.
    outwards = np.linalg.norm(vectors - vectors.mean(axis=0), axis=1)
    names = [list(profiles)[place] for place in np.argsort(-outwards.round(9), kind="stable")]
    for _ in range(1 if engine.request.deadline == math.inf else 2):  # again, in the time left over
        engine.share([partial(search.solve, name) for name in names if not search.is_done(name)])
    until = time.monotonic() + _GRACE_SECONDS
    settled = {name: search.settle(name, thorough=time.monotonic() < until) for name in names}
    return {name: settled[name] for name in profiles}


def mixed_bound(solved: Floats, bounds: Floats, weights: Floats) -> float:
    """Return the best bound that the bounds under other weights, one set to a row, imply for these weights.

    A design's score is linear in the weights. So if they are Σ λ·row with all λ ≥ 0, every score is at least
    Σ λ·bound.
    """
    if np.isposinf(bounds).any():  # the weights decide nothing about feasibility
        return math.inf
    if not (usable := np.isfinite(bounds)).any():
        return -math.inf
    from scipy.optimize import linprog

    mix = linprog(-bounds[usable], A_eq=solved[usable].T, b_eq=weights)
    if mix.x is None:
        return -math.inf
    shares = np.maximum(mix.x, 0.0)
    exact = np.allclose(shares @ solved[usable], weights, rtol=0, atol=1e-12 * weights.max())
    return float(shares @ bounds[usable]) if exact else -math.inf


class _Search:
    def __init__(
        self,
        engine: Engine,
        checkpointer: Checkpointer,
        profiles: Mapping[str, Weights],
        topologies: tuple[Topology, ...],
        log: Log | None,
    ) -> None:
        self.engine, self.checkpointer, self.profiles = engine, checkpointer, profiles
        self.problem, self.topologies, self.log = checkpointer.problem, topologies, log
        self.vectors = {name: factors(self.problem, weights) for name, weights in profiles.items()}
        self.unweighted = unweighted(self.problem)
        # By network: the design, the terms of its score before their weights, and where it is feasible.
        self.designs: dict[object, tuple[Design, Floats, set[Topology]]] = {}
        self.outcomes: dict[str, Outcomes] = {}

    def learn(self, designs: Iterable[Design]) -> None:
        for design in designs:
            if design.key not in self.designs:
                found = evaluate(self.unweighted, design)
                allowed = {each.design.topology for each in filed_under(self.problem, found, self.topologies)}
                self.designs[design.key] = design, as_vector(found.parts), allowed
                self.checkpointer.share([design])

    def restore(self) -> None:
        """Take up the outcomes that an earlier run had under the same weights."""
        solved = self.checkpointer.snapshot().solves
        for name in self.profiles:
            if self.designs and self._solve_name(name) in solved:
                self.outcomes[name] = self._run(
                    replace(self.engine, method="enumeration"), name, {}, math.inf
                )

    def offer_candidates(self, name: str) -> None:
        self.learn(enumerate_designs(self._weighted(name)).starts)

    def is_done(self, name: str) -> bool:
        return name in self.outcomes and all(each.settled for each in self.outcomes[name].values())

    def solve(self, name: str, deadline: float) -> None:
        self.offer_candidates(name)
        self.outcomes[name] = outcomes = self._run(self.engine, name, self._mixed_floors(name), deadline)
        self.learn(design for each in outcomes.values() for design in each.designs)
        if self.log is not None:
            self.log(in_a_line(name, outcomes))

    def settle(self, name: str, thorough: bool) -> Outcomes:
        """Return a profile's outcomes with the best designs of all the solves, without another."""
        floors = self._own_floors(name)
        if not self.designs or (thorough and not self.is_done(name)):
            self.offer_candidates(name)
            floors = self._mixed_floors(name)
        return self._run(replace(self.engine, method="enumeration"), name, floors, math.inf)

    def _weighted(self, name: str) -> Problem:
        return self.problem.changed(weights=self.profiles[name])

    def _solve_name(self, name: str) -> str:
        return " ".join(f"{term}={float(weight)!r}" for term, weight in self.profiles[name])

    def _own_floors(self, name: str) -> dict[Topology, float]:
        return {topology: each.floor for topology, each in self.outcomes.get(name, {}).items()}

    def _mixed_floors(self, name: str) -> dict[Topology, float]:
        """Return the bounds that all solves imply. A mixture can fail by rounding; the own bound stays."""
        solved, own = self.outcomes.copy(), self._own_floors(name)
        rows, floors = np.array([self.vectors[other] for other in solved]), {}
        for t in self.topologies:
            bounds = np.array([each[t].floor for each in solved.values()])
            floors[t] = max(mixed_bound(rows, bounds, self.vectors[name]), own.get(t, -math.inf))
        return floors

    def _run(self, engine: Engine, name: str, floors: dict[Topology, float], deadline: float) -> Outcomes:
        vector = self.vectors[name]
        ranked = sorted(self.designs.copy().values(), key=lambda each: round(float(each[1] @ vector), 12))
        starts = [next((each for each in ranked if t in each[2]), ranked[0])[0] for t in self.topologies]
        return self.checkpointer.run(
            engine,
            self._solve_name(name),
            self._weighted(name),
            self.topologies,
            starts=starts,
            floors=floors,
            deadline=deadline,
        )
