import pytest

import bmtd
from bmtd.io import catalogue


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """No test here sees the user's data or cache, or has anything to download unless it says so."""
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
