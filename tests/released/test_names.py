"""What the release's manual and models/ import is still in its place, and takes the same arguments."""

import inspect
import pkgutil
from pathlib import Path

import pytest

import bmtd
from tests.brute import best_score
from tests.tiny import UNCONSTRAINED, tiny_problem

LINES = [line.split() for line in Path(__file__).with_name("names.txt").read_text("utf-8").splitlines()]


@pytest.mark.parametrize("line", LINES, ids=lambda line: line[0])
def test_a_released_name_keeps_its_place_and_arguments(line):
    name, *arguments = line
    found = pkgutil.resolve_name(name)
    assert found is not None
    if arguments:
        positional = [each for each in arguments if not each.endswith("=")]
        keywords = {each.removesuffix("="): None for each in arguments if each.endswith("=")}
        bound = inspect.signature(found).bind(*positional, **keywords).arguments
        assert [bound.get(each) for each in positional] == positional


def test_a_model_that_is_put_together_from_its_blocks_has_the_optimum():
    from bmtd.formulation import design
    from bmtd.formulation.model import add_score, empty_model

    problem = tiny_problem(4, **UNCONSTRAINED)
    model = empty_model(problem, "DSAHS")
    design.add_routes(model)
    design.add_hub_network(model, allocations=1)
    add_score(model, 12)
    assert bmtd.solve_model(model).score == pytest.approx(best_score(problem, "DSAHS"), abs=1e-5)
