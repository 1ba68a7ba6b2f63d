import pytest


@pytest.fixture(autouse=True)
def _always_offline(offline):
    """No test in this folder downloads anything unless it says so."""
