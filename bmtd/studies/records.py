"""What a reader needs to repeat a measurement: the effort, the model's size, the scale and the machine."""

import contextlib
import platform
import re
from pathlib import Path

import psutil
from loky import cpu_count

from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.decision.result import Result
from bmtd.formulation.size import coefficients, model_hubs
from bmtd.io.output.results import origin_of
from bmtd.studies.case import Row


def cpu_seconds() -> float:
    """Return the CPU time so far of this process and of its workers, ended or not."""
    own, total = psutil.Process(), 0.0
    for process in (own, *own.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])  # user and system, its own and its ended children's
    return total


def setting(problem: Problem) -> Row:
    """Return the columns that all topologies of a case share."""
    row: Row = {"pairs": len(problem.pairs[0]), "machine": _machine()}
    row["versions"] = ", ".join(f"{name} {number}" for name, number in origin_of(problem)["versions"].items())
    for criterion, ends in problem.settings.scale:
        row[f"scale_{criterion}_low"], row[f"scale_{criterion}_high"] = ends or (None, None)
    return row


def effort(result: Result, name: str) -> Row:
    """Return one topology's search statistics, and the size of its whole model."""
    problem, topology = result.problem, Topology(name)
    statistics, direct = result.outcomes[topology].statistics, problem.forced_direct[problem.pairs]
    routes = (~direct).sum() * len(model_hubs(problem, topology)) ** 2
    routes += (~problem.forbidden_direct[problem.pairs]).sum() * topology.allows_direct
    return {
        "search_nodes": statistics.nodes,
        "root_bound": statistics.root_bound,
        "stage_seconds": statistics.record()["seconds"],
        "routes": int(routes),
        "coefficients": coefficients(problem, topology),
    }


def _machine() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):  # Linux names it only here
        if found := re.search(
            r"^model name\s*: (.+)$", Path("/proc/cpuinfo").read_text("utf-8"), re.MULTILINE
        ):
            processor = found[1].strip()
    memory = psutil.virtual_memory().total / 2**30
    return f"{processor}, {cpu_count()} cores, {memory:.0f} GB, {platform.system()}"
