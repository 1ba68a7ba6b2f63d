"""Under release 2680c7b, write checkpoints of searches that were stopped before they met the optimum.

The local search is off and each task ends after a node, so a resumed run needs the open nodes.
"""

import itertools
import json
import math
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import patch

import bmtd
from bmtd.solver import depth_first, search
from bmtd.solver.heuristics.hub_search import HubSearch
from bmtd.solver.parallel import scheduler
from bmtd.solver.parallel.coordinator import Coordinator

MORE_LEVELS = {"costs.capacity": 10, "design.capacity_levels": [40, 60, 80, 100, 125, 150, 200, 250]}
CASES = {  # the instance, its overrides, the topology, and the most replies to take
    "vehicles": ("instance/instance.toml", {"scenarios.folder": "../scenarios"}, "DSAHS", math.inf),
    "routes": ("instance/risk.toml", {}, "MAHS", math.inf),
    "allocations": ("instance/risk.toml", MORE_LEVELS, "SAHS", math.inf),
    "hubs": ("instance/risk.toml", {}, "DRAHS", 4),
}


def stopped(problem, topology, optimum, most):
    replies = itertools.count()

    def receive(self, future, usual=Coordinator._receive):
        scores = [bmtd.evaluate(problem, each).score for each in getattr(future.result(), "designs", ())]
        if next(replies) >= most or min(scores, default=math.inf) < optimum + 1e-4 * max(1, optimum):
            self.request.stop.set()  # the task's nodes stay open
        else:
            usual(self, future)

    with (
        patch.object(Coordinator, "_receive", receive),
        patch.multiple(HubSearch, **dict.fromkeys(("search", "try_hubs", "polish"), lambda *_: None)),
        patch.multiple(scheduler, SLICE=1e-9, TREE_SLICE=1e-9, FIRST_LOOK=1e-9),
        patch.object(depth_first, "PATIENCE", 0),
        patch.object(search, "HUB_SET_SECONDS", 0),
        ThreadPoolExecutor(1) as thread,
    ):
        return bmtd.solve(problem, topologies=topology, executor=thread, workers=1)


cases = {}
for name, (instance, overrides, topology, most) in CASES.items():
    problem = bmtd.load(instance, overrides=overrides)
    optimum = bmtd.solve(problem, topologies=topology, workers=1).score
    cases[name] = {"instance": instance, "overrides": overrides, "topology": topology, "optimum": optimum}
    with tempfile.TemporaryDirectory() as folder:
        (result := stopped(problem, topology, optimum, most)).save(folder)
        Path(f"checkpoints/{name}.checkpoint").write_bytes(Path(folder, "solve.checkpoint").read_bytes())
    outcome = result.outcomes[topology]
    cases[name] |= {"score": outcome.score, "bound": outcome.bound, "open": len(outcome.tree.open)}
Path("checkpoints/cases.json").write_text(json.dumps(cases, indent=1) + "\n")
