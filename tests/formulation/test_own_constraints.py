import itertools
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import bmtd
from bmtd.formulation.constraints import compile_constraints
from bmtd.formulation.own_constraints import hub_rows
from bmtd.formulation.routes import RouteTable
from tests.brute import all_designs
from tests.constrained import Seeded
from tests.mixed import mixed_problem
from tests.tiny import UNCONSTRAINED, tiny_problem


def some_of(designs, met):
    """Return the indices of a few designs that meet the constraints, and of a few that do not."""
    rng = np.random.default_rng(len(designs))
    return [i for side in (met, ~met) for i in rng.permutation(np.flatnonzero(side))[:8]]


@pytest.mark.parametrize("seed", range(18))
def test_the_evaluator_accepts_exactly_the_designs_that_meet_them(seed):
    problem = tiny_problem(seed, **UNCONSTRAINED)
    own, designs = Seeded(problem, seed), all_designs(problem, "DMAHS")
    constrained = pickle.loads(pickle.dumps(compile_constraints(problem, own)))  # as a worker gets it
    met = own.met_by(designs)
    for index in some_of(designs, met):
        assert bmtd.evaluate(constrained, designs.design(index)).feasible == met[index]


@pytest.mark.parametrize("seed", range(18))
def test_the_rows_over_a_set_of_hubs_say_the_same(seed):
    problem = mixed_problem(2 * seed)
    own, designs = Seeded(problem, seed), all_designs(problem, "DMAHS")
    own.form = "rows"
    constrained, met = compile_constraints(problem, own), own.met_by(designs)
    for index in some_of(designs, met):
        design, hubs = designs.design(index), list(designs.hubs(index))
        table = RouteTable(constrained, tuple(hubs))
        rows, nodes = hub_rows(table), np.array([*hubs, -1])
        route = (nodes[table.first] == designs.first[index, :, None]) & (
            nodes[table.last] == designs.last[index, :, None]
        )
        level = np.zeros((len(hubs), rows.level.shape[1] // max(len(hubs), 1)))
        for place, hub in enumerate(hubs):
            level[place, : len(problem.levels[hub])] = np.equal(problem.levels[hub], design.capacity[hub])
        total = rows.route @ route.ravel() + rows.level @ level.ravel()
        total += rows.spoke @ design.spokes[:, hubs].ravel()
        total += rows.hub_link @ design.hub_links[np.ix_(hubs, hubs)].ravel()
        total += rows.expected_cost * designs.expected_cost[index] + rows.emission * designs.emission[index]
        assert ((rows.lower - 1e-12 <= total) & (total <= rows.upper + 1e-12)).all() == met[index]


def test_a_big_m_leaves_no_room():
    problem = tiny_problem(10, **UNCONSTRAINED)

    def constraints(model):
        model.any_direct = pyo.Var(within=pyo.Binary)
        model.switch = pyo.Constraint(expr=sum(model.direct.values()) <= 1e9 * model.any_direct)
        model.hubs_or_direct = pyo.Constraint(expr=sum(model.open.values()) <= 1e9 * (1 - model.any_direct))

    constrained, designs = compile_constraints(problem, constraints), all_designs(problem, "DMAHS")
    met = (designs.first >= 0).all(axis=1) | ~designs.open.any(axis=1)
    for index in some_of(designs, met):
        assert bmtd.evaluate(constrained, designs.design(index)).feasible == met[index]


def first(component):
    return next(iter(component.values()))


def adding(make):
    return lambda model: model.add_component("mine", make(model))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (adding(lambda m: pyo.Constraint(expr=first(m.open) * first(m.direct) <= 0)), '"mine" is not linear'),
        (adding(lambda m: pyo.Constraint(expr=m.excess[0] <= 9)), 'cannot speak of "excess".*build_model'),
        (adding(lambda m: pyo.Constraint(expr=m.cvar >= 9)), '"mine" would gain from a higher "cvar"'),
        (lambda m: first(m.hold).fix(2), r'"hold\[0,.*would gain from a higher "hold"'),
        (lambda m: setattr(m, "extra_score", -m.latest_arrival[0]), '"extra_score" would gain from a higher'),
        (lambda m: setattr(m, "extra_score", m.cvar**2), '"extra_score" is not linear'),
        (lambda m: setattr(m, "extra_score", pyo.Expression(m.hubs)), '"extra_score" must be one expression'),
        (
            lambda m: setattr(m, "extraScore", pyo.Expression(expr=m.cvar)),
            '"extraScore" is no part of the score',
        ),
        (lambda m: m.vehicles, r'"vehicles" needs the section \[vehicles\]'),
        (adding(lambda m: pyo.Constraint(expr=math.nan * first(m.open) <= 1)), '"mine" holds a number'),
        (adding(lambda m: pyo.Objective(expr=m.emission)), '"mine" is an objective'),
        (adding(lambda m: pyo.SOSConstraint(var=m.open, sos=1)), '"mine" is a SOSConstraint'),
        (lambda m: setattr(m, "mine", first(m.open) <= 0), '"mine" is not a component'),
        (lambda m: pyo.Constraint(expr=first(m.open) <= 0), "returns is not part of the model"),
        (lambda m: first(m.open).set_value(1), r"use \.fix\(1\)"),
        (lambda m: m.del_component("direct"), '"direct" is part of the model'),
        (lambda m: m.driect, r'line \d+: .*Did you mean "direct"'),
        (lambda m: m.open["Atlantis"], r"test_own_constraints.py, line \d+: KeyError.*Atlantis"),
        ("rules.py", "must be a function"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(function, message):
    with pytest.raises(bmtd.InputError, match=message):
        compile_constraints(tiny_problem(10), function)


def test_a_function_that_adds_nothing_is_warned_of():
    with pytest.warns(UserWarning, match="added no constraint"):
        compile_constraints(tiny_problem(10), lambda model: None)


def test_the_digest_tells_constraints_apart_but_not_their_names():
    def digest(name, most):
        def constraints(model):
            model.add_component(name, pyo.Constraint(expr=sum(model.direct.values()) <= most))

        return compile_constraints(tiny_problem(10), constraints).constraints.digest

    assert len(set(itertools.starmap(digest, [("a", 1), ("b", 1), ("a", 2)]))) == 2
