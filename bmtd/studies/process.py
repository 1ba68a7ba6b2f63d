"""Running a case in a fresh process, and watching the memory of all that it starts."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

import psutil

from bmtd.io.output.files import write_json
from bmtd.studies.case import Case, Row

_POLL_SECONDS = 0.2
_GRACE_SECONDS = 60.0  # a solve that overruns its time limit by this much is ended
_MEMORY_SHARE = 0.9  # of what is free at the start: a case that takes more is ended before the machine swaps


def run_case(case: Case, stop: threading.Event | None = None) -> list[Row]:
    """Return one row per topology, or none if `stop` was set. A case that fails has the status "failed".

    `peak_mb` is the largest sum of resident memory over the process and its workers, sampled five times
    a second. Libraries that they share are counted once in each.
    """
    stop = stop or threading.Event()
    with tempfile.TemporaryDirectory(prefix="bmtd-study-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        write_json(asdict(case), folder / "case.json")
        with (folder / "log").open("wb") as log:
            process = _start(["bmtd.studies.measure", scratch], log, log)
            try:
                peak, fault = _watch(process, case, folder / "solving", stop)
            finally:
                _end(process)
        if stop.is_set():
            return []
        if (folder / "rows.json").exists():
            rows = json.loads((folder / "rows.json").read_text(encoding="utf-8"))
        else:
            lines = (folder / "log").read_text(encoding="utf-8", errors="replace").strip().splitlines()
            note = fault or (lines[-1] if lines else f"The process ended with status {process.returncode}.")
            rows = [{"topology": name, "status": "failed", "note": note} for name in case.topologies]
    asked = {"instance": case.instance, "scenarios": case.scenarios, "seed": case.seed, "method": case.label}
    return [asked | row | {"peak_mb": round(peak / 2**20)} for row in rows]


def warm_up(stop: threading.Event | None = None) -> None:
    """Compile the solver's loops, so that every measured case has them and none waits for them."""
    process, stop = _start(["bmtd", "compile"], subprocess.DEVNULL, None), stop or threading.Event()
    try:
        while process.poll() is None and not stop.wait(_POLL_SECONDS):
            pass
    finally:
        _end(process)


def _start(module: list[str], stdout: Any, stderr: Any) -> psutil.Popen:
    command, environment = [sys.executable, "-P", "-m", *module], {"PYTHONPATH": os.pathsep.join(sys.path)}
    return psutil.Popen(
        command, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr, env=os.environ | environment
    )


def _watch(process: psutil.Popen, case: Case, solving: Path, stop: threading.Event) -> tuple[int, str]:
    """Wait for the process. Return its peak memory in bytes, and the reason if it has to be ended."""
    peak, drawing = 0, bool(case.draws)
    ceiling = _MEMORY_SHARE * psutil.virtual_memory().available
    while process.poll() is None and not stop.wait(_POLL_SECONDS):
        since = _seconds_since(solving)
        if drawing and since is not None:  # the whole sample, of which the case kept a part, does not count
            peak, drawing = 0, False
        peak = max(peak, sum(map(_resident, _family(process))))
        if peak > ceiling:
            return peak, "Ended: it needs more memory than the machine has."
        if since is not None and since > case.time_limit + _GRACE_SECONDS:
            return peak, f"Ended {_GRACE_SECONDS:.0f} s after its time limit."
    return peak, ""


def _seconds_since(touched: Path) -> float | None:
    try:
        return time.time() - touched.stat().st_mtime
    except OSError:
        return None


def _family(process: psutil.Popen) -> list[psutil.Process]:
    try:
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def _resident(process: psutil.Process) -> int:
    try:
        return process.memory_info().rss
    except psutil.Error:  # it has just ended
        return 0


def _end(process: psutil.Popen) -> None:
    for member in _family(process):
        with contextlib.suppress(psutil.Error):
            member.kill()
    process.wait()
