from dataclasses import replace

import pytest

from bmtd.solver.heuristics.hub_search import HubSearch


@pytest.fixture
def no_heuristics(monkeypatch):
    """Leave the tree to find every design, so that local search cannot hide a wrong cut."""
    for name in ("search", "try_hubs", "polish"):
        monkeypatch.setattr(HubSearch, name, lambda *_: None)


@pytest.fixture
def tune(monkeypatch):
    """Return a function that changes some of a class's parameters."""
    return lambda owner, **values: monkeypatch.setattr(owner, "params", replace(owner.params, **values))
