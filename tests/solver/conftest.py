import pytest

from bmtd.solver import scout, shift


@pytest.fixture
def no_heuristics(monkeypatch):
    """Leave the tree to find every design, so that local search cannot hide a wrong cut."""
    monkeypatch.setattr(scout.Scout, "wander", lambda self: None)
    monkeypatch.setattr(scout.Scout, "try_hubs", lambda self, hubs: None)
    monkeypatch.setattr(shift, "POLISH_SHARE", 0.0)
    monkeypatch.setattr(shift, "DIVE_SHARE", 0.0)
