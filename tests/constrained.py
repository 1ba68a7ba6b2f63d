"""Seeded own constraints, each written twice: for the Pyomo model, and as a test of brute force's designs."""

import dataclasses
import itertools

import numpy as np
import pyomo.environ as pyo

from tests.brute import EQUAL, all_designs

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
