"""The rounds at a node: propagation, HiGHS and new cuts, in turn."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import Design
from bmtd.solver.handlers.arrival import Arrival
from bmtd.solver.handlers.base import Budget, Handler
from bmtd.solver.handlers.congestion import Congestion, match_levels
from bmtd.solver.handlers.cuts import Cuts
from bmtd.solver.handlers.cvar import Cvar
from bmtd.solver.handlers.domain import Data, Domain
from bmtd.solver.handlers.lateness import Lateness
from bmtd.solver.handlers.overruns import Overruns
from bmtd.solver.handlers.point import Point
from bmtd.solver.handlers.promises import Promises
from bmtd.solver.handlers.rows import Rows
from bmtd.solver.nodes import Decision, Kind
from bmtd.solver.program import Program
from bmtd.solver.relaxations.linear.lp import NodeLp, Proof, State
from bmtd.solver.search.branching import Futility, Pseudocosts, Split, halved

if TYPE_CHECKING:
    from bmtd.solver.relaxations.propagation.node import Propagator


@dataclass(frozen=True)
class RoundParams:
    most_rounds: int = 40
    stall: float = 0.2  # the rounds stop when `window` of them close less than this share of the gap
    window: int = 2
    shrunk: float = 0.7  # propagate again when only this share of the gap is left
    memory: float = 0.5  # of the running mean of the solutions
    faint: float = 0.01  # a route with a smaller share in that is left out
    few_cuts: int = 3  # with fewer from the running mean, cuts are made at the solution too
    few_pairs: int = 6  # with no more that have a choice, no interval is split
    limit_price: float = 0.2  # of the gap: what a column is taken to cost where a row holds it down
    whole_price: float = 0.1  # and where it must be whole


class LinearRelaxation:
    """See `depth_first.Relaxation`."""

    stage, params = "highs", RoundParams()

    def __init__(self, program: Program) -> None:
        self.program, self.lp, self.data = program, NodeLp(program), Data(program)
        data, has = self.data, program.column.keys()
        self._rows, self._congestion = Rows(data), Congestion(data)
        cvar, late = Cvar(data) if "excess" in has else None, Lateness(data) if "late" in has else None
        terms: list[Handler | None] = [
            Overruns(data) if has & {"over", "any_over"} else None,
            Arrival(data, cvar, late) if has & {"excess", "late", "latest_arrival"} else None,
            *(cvar, late, Promises(data) if "late_parcels" in has else None),
        ]
        self._terms = [self._congestion, *filter(None, terms)] if has - {"level"} else []
        self._limited = np.zeros(len(program.lower))  # (column,): 1 / its range, if a row holds it down
        held = program.matrix.indices[(program.matrix.data < 0) & (program.matrix.indices >= program.routes)]
        self._limited[held] = 1 / np.maximum(program.upper - program.lower, 1.0)[held]
        self.domain, self._centre = Domain.whole(self.data), np.zeros(0)
        self._path, self._interval = Futility(), False  # the latter: the last split was of an interval
        self._root = self.save()

    def reset(self) -> None:
        self.restore(self._root)

    def take_over(self, node: "Propagator", shares: Floats) -> None:
        """Start from a node of the compiled bounds, and make the first cuts near these shares."""
        self.reset()
        domain, program, (smallest, largest) = self.domain, self.program, node.domain.capacity[:, :, None]
        program.by_route(domain.upper)[node.allowed == 0] = 0.0
        domain.upper[self.data.level[(self.data.capacity < smallest) | (self.data.capacity > largest)]] = 0.0
        domain.load[:] = node.domain.load
        domain.utilisation[:] = (
            node.domain.utilisation * self.data.capacity[:, :1] / self.data.throughput[:, 0]
        )
        self._centre = np.append(shares, np.zeros(len(domain.upper) - program.routes))

    def save(self) -> list[Any]:
        return [self._path, self._centre, *self.lp.state.arrays(), *self.domain.arrays()]

    def restore(self, saved: list[Any]) -> None:
        (self._path, self._centre), count = saved[:2], 2 + len(self.lp.state.arrays())
        self.lp.state, self.domain = State(*saved[2:count]), Domain(*(each.copy() for each in saved[count:]))

    def apply(self, decision: Decision) -> None:
        continuous = decision.kind == Kind.VARIABLE and not self.program.integer[decision.i]
        self._interval = decision.kind == Kind.UTILISATION or continuous
        for handler in (self._rows, self._congestion):
            handler.apply(self.domain, decision)

    def bound(self, cutoff: float, deadline: float) -> float:
        with np.errstate(all="ignore"):  # a cut that is not finite is dropped
            bound = self._rounds(cutoff, deadline)
        self._path = self._path.after(self._interval, bound, _steering(cutoff - bound, bound))
        return bound

    def solution(self) -> Design:
        shares, levels = self.hint()
        return self.program.table.design_at(self.program.topology, shares.argmax(axis=1), levels)

    def hint(self) -> tuple[Floats, Ints]:
        x = (self.lp.state.x + 1e-3) * (self.domain.upper > 0)
        return self.program.by_route(x), x[self.data.level].argmax(axis=1)

    def split(self, rule: Pseudocosts, gap: float) -> Split | None:
        if self._is_single():
            return None
        gap = _steering(gap, self._path.bound)
        with np.errstate(all="ignore"):
            found = list(self._splits(gap))
        # Where no estimate points anywhere, splitting levels and routes still makes the search end.
        last = [
            each._replace(estimate=0.0) for each in found if each.decision.kind in (Kind.LEVEL, Kind.ROUTES)
        ]
        chosen = rule.choose([each for each in found if each.estimate > 1e-12] or last, gap)
        return halved(
            chosen, self._rows.traits, *map(self.program.by_route, (self.domain.upper, self.lp.state.x))
        )

    def _rounds(self, cutoff: float, deadline: float) -> float:
        lp, params, proof = self.lp, self.params, self.lp.prove(self.domain)
        best, propagated = [proof.bound], np.inf  # by round, and the gap at the last propagation
        for turn in range(params.most_rounds):
            if turn == 0 or cutoff - proof.bound < params.shrunk * propagated:
                propagated = cutoff - proof.bound
                if proof.bound >= cutoff or not self._propagate(proof, cutoff):
                    return max(proof.bound, cutoff)
                if self._is_single():
                    return best[-1]
                if turn == 0 and len(self._centre):
                    lp.add_cuts(self._cuts_at(self._centre), only_broken=False)
            gap = _steering(cutoff - best[-1], best[-1])
            if (
                found := lp.solve(self.domain, proof.reduced, cutoff, gap, deadline - time.monotonic())
            ) is None:
                break
            best.append(max(best[-1], (proof := found).bound))
            if best[-1] >= cutoff or time.monotonic() > deadline:
                return best[-1]
            gap = _steering(cutoff - best[-1], best[-1])
            if len(best) > params.window and best[-1] - best[-1 - params.window] < params.stall * gap:
                break
            if not self._separate() and cutoff - proof.bound >= params.shrunk * propagated:
                break
        return best[-1]

    def _propagate(self, proof: Proof, cutoff: float) -> bool:
        budget = Budget(proof.reduced, cutoff - proof.bound + 1e-12 * abs(cutoff))
        self._rows.fix_by_reduced_costs(self.domain, budget)
        handlers = self._rows, *self._terms, *[self._rows] * bool(self._terms)
        return all(each.propagate(self.domain, budget) for each in handlers) and match_levels(
            self.data, self.domain
        )

    def _is_single(self) -> bool:
        """Tell whether one design is left, which the evaluator then scores."""
        routes = self.program.by_route(self.domain.upper).sum()
        return bool(routes + self.domain.left.sum() == self.program.shape[0] + len(self.domain.left))

    def _separate(self) -> bool:
        """Add the rows and the cuts that the solution breaks. Tell whether there were any.

        The program evades a cut at its own solution by rerouting one pair. At a running mean of the
        solutions many are split, so cuts are made there: in-out separation (Ben-Ameur and Neto 2007).
        """
        lp, x, memory = self.lp, self.lp.state.x, self.params.memory
        rows, first = lp.add_broken_rows(), not len(self._centre)
        self._centre = (
            x if first else np.where(self.program.integer, memory * self._centre + (1 - memory) * x, x)
        )
        cuts = lp.add_cuts(self._cuts_at(self._centre))
        if cuts < self.params.few_cuts and not first:
            cuts += lp.add_cuts(self._cuts_at(x))
        return bool(rows + cuts)

    def _cuts_at(self, x: Floats) -> list[Cuts]:
        if not self._terms:
            return []
        point = self._point_near(x)
        return [cuts for term in self._terms for cuts in term.separate(point)]

    def _point_near(self, x: Floats) -> Point:
        """Return one within the domain, without faint shares."""
        domain, level = self.domain, self.data.level
        x = np.minimum(np.maximum(x, domain.lower), domain.upper)
        shares = self.program.by_route(x)
        shares[shares < self.params.faint] = 0.0
        lost = ~shares.any(axis=1)
        shares[lost] = self.program.by_route(domain.upper)[lost]
        shares /= shares.sum(axis=1, keepdims=True)
        levels = (x[level] + 1e-12) * domain.left
        x[level] = levels / levels.sum(axis=1, keepdims=True)
        x[self.program.zero] = 0.0
        return Point.at(self.data, domain, x)

    def _splits(self, gap: float) -> Iterator[Split]:
        params, program, point = self.params, self.program, self._point_near(self.lp.state.x)
        price = np.maximum(self.lp.prices(), program.objective) + params.limit_price * gap * self._limited
        price[self.data.level] = program.objective[self.data.level]
        price[program.zero :] = np.abs(program.objective[program.zero :]) + params.whole_price * gap
        free = (program.by_route(self.domain.upper).sum(axis=1) > 1).sum()
        intervals, noise = self._terms and not self._path.given_up and free > params.few_pairs, 0.0
        if intervals:
            now, weakness = self._worth(point, price), np.zeros(len(self.data.sorts))
            noise = self._worth(point.narrowed(self.data.sorts, 0.0), price) - now
            for hub, alone in enumerate(np.eye(len(weakness), dtype=bool) if noise > 0.05 * gap else ()):
                weakness[hub] = self._worth(point.narrowed(alone, 1.0), price) - now
            noise = max(noise - weakness.sum(), 0.0)
            yield from self._congestion.utilisation_splits(point, weakness, gap)
        for handler in (self._rows, *self._terms):
            for split in handler.splits(point, price):
                if intervals or split.decision.kind != Kind.VARIABLE or program.integer[split.decision.i]:
                    yield split
        yield from self._rows.route_splits(point, self.lp.stakes() + 1e-3 * gap, noise)

    def _worth(self, point: Point, price: Floats) -> float:
        return sum(term.worth(point, price) for term in self._terms)


def _steering(gap: float, bound: float) -> float:
    """Return a gap to steer by, also while there is no design."""
    return gap if gap < 1e20 else max(abs(bound), 1.0) if np.isfinite(bound) else 1.0
