"""What does a whole command cost on the five-node starter instance, where there is next to nothing to solve?

With --first, what do the first runs after installing cost? Each starts with no compiled loop.

python benchmarks/startup.py [--repeats 7] [--first]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time

import psutil

import bmtd

COMMANDS = (
    "--help",
    "solve starter --method enumeration --no-report",
    "solve starter --no-report",
    "solve starter",
)
FIRST_COMMANDS = ("solve demo", "solve cab12 --time-limit 30", "compile")


def timed(command: str, folder: str, first: bool) -> tuple[float, float]:
    """Return a command's seconds on the clock and of the processor, its workers included."""
    started, before = time.monotonic(), psutil.Process().cpu_times()
    environment = os.environ | ({"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)} if first else {})
    arguments = [sys.executable, "-m", "bmtd", *command.split()]
    subprocess.run(arguments, cwd=folder, env=environment, capture_output=True, check=True)
    after = psutil.Process().cpu_times()
    used = after.children_user + after.children_system - before.children_user - before.children_system
    return time.monotonic() - started, used


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--first", action="store_true")
    options = parser.parse_args()
    print("command,median_seconds,median_cpu_seconds")
    with tempfile.TemporaryDirectory() as folder:
        bmtd.init_instance(f"{folder}/starter")
        for command in () if options.first else ("compile", *COMMANDS):
            timed(command, folder, first=False)  # fills the caches
        for command in FIRST_COMMANDS if options.first else COMMANDS:
            runs = [timed(command, folder, options.first) for _ in range(options.repeats)]
            wall, used = zip(*runs, strict=True)
            print(f"{command},{statistics.median(wall):.2f},{statistics.median(used):.2f}")


if __name__ == "__main__":
    main()
