"""Seeded own constraints, each written twice: for the Pyomo model, and as a test of brute force's designs."""

import dataclasses
import itertools

import numpy as np
import pyomo.environ as pyo

from tests.brute import EQUAL, all_designs, chances

KINDS = ("open", "level", "direct", "route", "spoke", "hub_link", "through", "expected_cost", "emission")


def terms_of(designs):
    """Return the value of each of the model's terms in each design: {(component, index): (design,)}."""
    problem = designs.problem
    nodes, hubs = problem.network.nodes, problem.network.candidates
    found = {("expected_cost", None): designs.expected_cost, ("emission", None): designs.emission}
    nothing = np.zeros(len(designs), dtype=bool)
    for k in hubs:
        found["open", nodes[k]] = designs.open[:, k]
        found |= {("level", (nodes[k], e)): designs.capacity[:, k] == e for e in problem.levels[k]}
        found |= {("spoke", (node, nodes[k])): nothing for node in nodes}
        found |= {("hub_link", (nodes[k], nodes[m])): nothing for m in hubs if m != k}
    for (i, j), first, last in zip(np.argwhere(problem.served), designs.first.T, designs.last.T, strict=True):
        found["direct", (nodes[i], nodes[j])] = first < 0
        for k in hubs:
            found["through", (nodes[i], nodes[j], nodes[k])] = (first == k) | (last == k)
        for k, m in itertools.product(hubs, hubs):
            taken = found["route", (nodes[i], nodes[j], nodes[k], nodes[m])] = (first == k) & (last == m)
            for name, a, b in [("spoke", i, k), ("spoke", j, m), *[("hub_link", k, m)] * (k != m)]:
                found[name, (nodes[a], nodes[b])] = found[name, (nodes[a], nodes[b])] | taken
    return found


class Seeded:
    """A `constraints` function that a random design meets and, as a rule, the best one does not."""

    def __init__(self, problem, seed):
        rng = np.random.default_rng([1207, seed])
        terms = terms_of(designs := all_designs(problem, "DMAHS"))
        self.form = ("rows", "either", "rows", "fixed", "parity", "deviation")[rng.integers(6)]
        self.rows = []
        if not len(designs):
            return
        target = rng.integers(len(designs))
        for kind in KINDS[seed % len(KINDS)], rng.choice(KINDS[:7]):
            if self.form in ("fixed", "parity") and kind in KINDS[7:]:
                kind = "spoke"
            keys = [key for key in terms if key[0] == kind] or [key for key in terms if key[0] == "direct"]
            keys.sort(key=lambda key: (terms[key][0] == terms[key][target], rng.random()))
            keys = keys[: 1 if self.form == "fixed" else rng.integers(1, 6)]
            step = 1 if self.form in ("fixed", "parity") else rng.choice([1, 0.1])
            weights = {key: float(step * rng.choice([-2, 1, 1, 3])) for key in keys}
            total = sum(weight * terms[key] for key, weight in weights.items())
            sign = 1.0 if total[0] >= total[target] else -1.0
            weights = {key: sign * weight for key, weight in weights.items()}
            self.rows.append((weights, sign * float(total[target]), 2 * float(abs(total).max()) + 1))

    def __call__(self, model):
        model.own = pyo.ConstraintList()
        model.pick, model.half = pyo.Var(within=pyo.Binary), pyo.Var([0, 1], within=pyo.Integers)
        model.excess_of = pyo.Var([0, 1], bounds=(0, None))
        for n, (weights, limit, big) in enumerate(self.rows):
            total = sum(weight * getattr(model, name)[index] for (name, index), weight in weights.items())
            if self.form == "rows":
                model.own.add(total <= limit)
            elif self.form == "either":
                model.own.add(total <= limit + big * (model.pick if n else 1 - model.pick))
            elif self.form == "parity":
                model.own.add(total == limit + 2 * model.half[n])
            elif self.form == "deviation":
                model.own.add(total - limit <= model.excess_of[n])
            else:
                (((name, index), weight),) = weights.items()
                getattr(model, name)[index].fix(round(limit / weight))
        if self.form == "deviation" or not self.rows:
            model.own.add(sum(model.excess_of.values()) <= 0.05)

    def met_by(self, designs):
        """Return (design,)."""
        terms, met, excess = terms_of(designs), [np.ones(len(designs), dtype=bool)], 0.0
        for weights, limit, _ in self.rows:
            total = sum(weight * terms[key] for key, weight in weights.items())
            over = total - limit - (EQUAL - 1) * abs(limit) - 1e-13 * (len(weights) > 1)
            same = {"parity": (total - limit) % 2 == 0, "fixed": total == limit}
            met.append(same.get(self.form, over <= 0))
            excess = excess + np.maximum(over, 0)
        if self.form == "deviation":
            return met[0] & (excess <= 0.05)
        return np.any(met[1:], axis=0) if self.form == "either" and self.rows else np.all(met, axis=0)

    def designs(self, problem, topology):
        """Return every design of a topology that is feasible and meets the constraints, best first."""
        designs = all_designs(problem, topology)
        met = self.met_by(designs)
        arrays = {name: value[met] for name, value in vars(designs).items() if isinstance(value, np.ndarray)}
        return dataclasses.replace(designs, **arrays)

    def best_score(self, problem, topology):
        return float(self.designs(problem, topology).score.min(initial=np.inf))


class SeededOnScenarios:
    """A `constraints` function with a limit on scenario components, an extra score, or both."""

    def __init__(self, problem, seed):
        rng, designs = np.random.default_rng([1208, seed]), all_designs(problem, "DMAHS")
        by_day = ["cost"] * (problem.settings.vehicles is None)  # brute force has only the vehicles' mean
        limits = ["hold", "latest_arrival", "cvar", None, *by_day]
        limits += ["late"] * (problem.settings.risk.service_target is not None)
        extras = ["worst_day", "hold", "bonus", "steps", *by_day]
        self.limited = limits[seed % len(limits)]
        self.scored = None if self.limited and rng.random() < 0.3 else extras[rng.integers(len(extras))]
        self.limit = self.factor = self.unit = 1.0
        if not len(designs):
            return
        if self.limited:
            self.limit = float(
                np.quantile(self._limited(designs), rng.choice([0.05, 0.3, 0.6]), method="lower")
            )
        self.unit = float(np.median(designs.arrival)) * 0.37 or 1.0
        if self.scored:
            spread = np.ptp(designs.score[:50]) or 1.0
            self.factor = float(
                3 * spread / (np.ptp(self._scored(designs)[:50]) or abs(self._scored(designs)[0]) or 1.0)
            )

    def __call__(self, model):
        days, model.own = model.scenarios, pyo.ConstraintList()
        if self.limited == "late":
            model.own.add(sum(model.probability[b] * model.late[b] for b in days) <= self.limit)
        elif self.limited:
            for each in getattr(model, self.limited).values():
                model.own.add(each <= self.limit)
        model.level_of = pyo.Var(within=pyo.Integers if self.scored == "steps" else pyo.Reals)
        model.above = pyo.Var(days, within=pyo.NonNegativeReals)
        term = model.level_of
        if self.scored in ("worst_day", "steps"):
            for b in days:
                model.own.add(self.unit * model.level_of >= model.latest_arrival[b])
        elif self.scored == "hold":
            term = sum(model.probability[b] * model.hold[b, k] for b in days for k in model.hubs)
        elif self.scored == "bonus":
            term = 1 - sum(model.spoke.values()) - 2 * sum(model.open.values())
        elif self.scored == "cost":
            for b in days:
                model.own.add(model.above[b] >= model.cost[b] - model.level_of)
            term = model.level_of + 4 * sum(model.probability[b] * model.above[b] for b in days)
        if self.scored:
            model.extra_score = pyo.Expression(expr=self.factor * term)

    def _limited(self, designs):
        if self.limited == "late":
            target = designs.problem.settings.risk.service_target
            return (designs.arrival > target * EQUAL) @ chances(designs.problem)
        figures = {"hold": designs.hold, "latest_arrival": designs.arrival, "cost": designs.cost}
        return figures.get(self.limited, designs.cvar_arrival).reshape(len(designs), -1).max(axis=1)

    def _scored(self, designs):
        chance, worst = chances(designs.problem), designs.arrival.max(axis=1) / self.unit
        if self.scored == "bonus":
            spokes = sum(1 * used for (name, _), used in terms_of(designs).items() if name == "spoke")
            return 1.0 - spokes - 2 * designs.open.sum(axis=1)
        if self.scored == "cost":
            tails = [z + 4 * np.maximum(designs.cost - z[:, None], 0) @ chance for z in designs.cost.T]
            return np.min(tails, axis=0)
        scored = {
            "worst_day": worst,
            "steps": np.ceil(worst / EQUAL),
            "hold": designs.hold.sum(axis=2) @ chance,
        }
        return scored.get(self.scored, 0 * worst)

    def met_by(self, designs):
        """Return (design,)."""
        if not (self.limited and len(designs)):
            return np.ones(len(designs), dtype=bool)
        return self._limited(designs) <= self.limit * EQUAL

    def scores(self, designs):
        """Return (design,), with the extra score."""
        return designs.score + self.factor * self._scored(designs) if len(designs) else designs.score

    def best_score(self, problem, topology):
        designs = all_designs(problem, topology)
        return float(self.scores(designs)[self.met_by(designs)].min(initial=np.inf))
