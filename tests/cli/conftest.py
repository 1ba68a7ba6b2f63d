import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bmtd
from bmtd.cli.app import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0):
        done = CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    return invoke


@pytest.fixture
def record(tmp_path):
    """Read the result.json of a run in the test's folder."""
    return lambda folder="bmtd-out": json.loads((tmp_path / folder / "result.json").read_text("utf-8"))


@pytest.fixture(scope="session")
def starter(tmp_path_factory):
    """The five-node instance that `bmtd init` writes."""
    return bmtd.init_instance(tmp_path_factory.mktemp("starter"))


@pytest.fixture(scope="session")
def endless(tmp_path_factory):
    """An instance with many cheap hubs, which no test waits long enough to prove."""
    folder, random = tmp_path_factory.mktemp("endless"), np.random.default_rng(0)
    nodes = [f"N{i}" for i in range(20)]
    x, y = random.uniform(0, 900, (2, len(nodes)))
    pd.DataFrame({"node": nodes, "x": x, "y": y}).to_csv(folder / "nodes.csv", index=False)
    flows = random.integers(5, 40, (len(nodes),) * 2) * ~np.eye(len(nodes), dtype=bool)
    pd.DataFrame(flows, nodes, nodes).to_csv(folder / "flows.csv")
    (folder / "instance.toml").write_text(
        """
        network = { nodes = "nodes.csv", flows = "flows.csv", candidate_hubs = 7 }
        history = { simulate = true, days = 30 }
        design = { min_hubs = 4, max_hubs = 5, capacity_levels = [300, 500] }
        costs = { hub = 500, direct_link = 400, hub_link = 100, spoke = 50, capacity = 1, transport = 0.02 }
        times = { handling = 0.3, congestion = 0.05 }
        risk = { service_target = 32, hold_limit = 8 }
        scale = { cost = [5e4, 3e5], cvar = [20, 80], emission = [0, 1] }
        """,
        encoding="utf-8",
    )
    return folder / "instance.toml"
