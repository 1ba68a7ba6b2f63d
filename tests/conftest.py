from pathlib import Path

import pytest

import bmtd
from bmtd.decision.engine import Engine
from bmtd.instance import catalogue

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference instances and benchmark files beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return SHARED


@pytest.fixture
def offline(monkeypatch, tmp_path):
    """The test sees neither the user's data nor their cache, and has nothing to download."""
    monkeypatch.delenv("BMTD_DATA", raising=False)
    monkeypatch.setattr(catalogue, "_cache", lambda: tmp_path / "cache")
    monkeypatch.setattr(catalogue, "CHECKSUMS", {})


@pytest.fixture
def data(shared, monkeypatch):
    monkeypatch.setenv("BMTD_DATA", str(shared / "data"))
    return shared / "data"


@pytest.fixture
def starter(tmp_path):
    """The file of a fresh starter instance."""
    return bmtd.init_instance(tmp_path / "starter")


@pytest.fixture
def edit():
    def replace(path, old, new):
        text = path.read_text(encoding="utf-8")
        assert old in text
        path.write_text(text.replace(old, new, 1), encoding="utf-8")

    return replace


@pytest.fixture(autouse=True)
def no_cold_start(request, monkeypatch):
    """Solve as if all kernels were on disk, whatever is there, unless the test is `cold`."""
    if "cold" not in request.fixturenames:
        monkeypatch.setattr(Engine, "_missing", lambda *_: [])
