"""The public functions take None for any optional argument, and one value where they take several."""

import inspect
from functools import partial

import numpy as np
import pytest

import bmtd
from bmtd.core.arguments import none_is_default
from bmtd.studies import questions
from tests.decision.oracle import use_brute_force
from tests.tiny import UNCONSTRAINED, tiny_problem

PUBLIC = [getattr(bmtd, name) for name in bmtd.__all__] + [getattr(bmtd.plot, n) for n in bmtd.plot.__all__]


def optional(function):
    found = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in found if each.default is not each.empty}


@pytest.fixture
def problem(monkeypatch):
    use_brute_force(monkeypatch)
    return tiny_problem(1, **UNCONSTRAINED)


@pytest.mark.parametrize("function", [*filter(inspect.isfunction, PUBLIC)], ids=lambda each: each.__name__)
def test_no_public_function_is_left_out(function):
    assert hasattr(function, "__wrapped__") or all(each is None for each in optional(function).values())


def test_none_is_the_default_unless_it_has_a_meaning():
    @none_is_default(but="points")
    def function(first, second=2, *, points=10, third=3):
        return first, second, points, third

    assert function(None, None, points=None, third=None) == (None, 2, None, 3)
    assert function(1, 0, third=False) == (1, 0, 10, False)
    with pytest.raises(TypeError, match=r"function.*fourth"):
        function(1, fourth=None)


@pytest.mark.parametrize("function", [bmtd.solve, bmtd.frontier, bmtd.sensitivity])
def test_a_call_with_nothing_but_none_is_the_plain_call(problem, function):
    nothing = dict.fromkeys(optional(function).keys() - {"points"})
    assert function(problem, **nothing).summary() == function(problem).summary()


def test_a_stress_of_none_is_the_usual_one():
    assert bmtd.Stress(amplification=None, disruption=None, slowdown=None) == bmtd.Stress()


@pytest.mark.parametrize("keywords", [{"starts": [None]}, {"starts": 3}, {"today": ["a.json"]}])
def test_what_is_no_design_is_bad_input(problem, keywords):
    with pytest.raises(bmtd.InputError, match="Expected a design"):
        bmtd.solve(problem, **keywords)


def test_a_study_takes_one_value_or_any_collection(starter, tmp_path, monkeypatch):
    cases = []
    monkeypatch.setattr(questions, "run_case", lambda case, stop: cases.append(case))
    study = partial(bmtd.study, "networks", starter, out=tmp_path, time_limit=None)
    study(scenarios=6, seeds=0, methods="extensive", solvers="highs")
    study(scenarios=np.array([6, 7]), seeds=iter([0]), methods={"extensive"}, solvers=["highs"])
    assert cases[0] == cases[1]
    assert (cases[0].scenarios, cases[0].seed, cases[0].solver, cases[0].time_limit) == (6, 0, "highs", 600)
