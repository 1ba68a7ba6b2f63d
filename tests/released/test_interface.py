"""Each release's names, arguments, defaults, attributes, commands and flags still hold."""

from pathlib import Path

import pytest

from tests.released.interface import facts

LINES = [
    pytest.param(name, set(promised), id=f"{path.stem}-{name}")
    for path in sorted(Path(__file__).with_name("interfaces").iterdir())
    for name, *promised in map(str.split, path.read_text("utf-8").splitlines())
]


@pytest.mark.parametrize(("name", "promised"), LINES)
def test_a_call_of_a_release_means_the_same(name, promised):
    now = set(facts(name))
    required = {fact for fact in now if fact.endswith("!")}
    optional = {fact.partition("=")[0] + "!" for fact in now if "=" in fact}
    chosen_later = {fact for fact in promised if "=" in fact and fact.partition("=")[0] + "=None" in now}
    assert promised - now - optional - chosen_later == set()
    assert required - promised == set()
