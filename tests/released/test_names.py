"""What the release's manual and models/ import is still in its place, and takes the same arguments."""

import inspect
import pkgutil
from pathlib import Path

import pytest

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
