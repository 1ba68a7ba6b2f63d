"""What does a whole command cost on the five-node starter instance, where there is next to nothing to solve?

python benchmarks/startup.py [--repeats 7]
"""

import argparse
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


def timed(command: str, folder: str) -> tuple[float, float]:
    """Return a command's seconds on the clock and of the processor, its workers included."""
    started, before = time.monotonic(), psutil.Process().cpu_times()
    subprocess.run(
        [sys.executable, "-m", "bmtd", *command.split()], cwd=folder, capture_output=True, check=True
    )
    after = psutil.Process().cpu_times()
    used = after.children_user + after.children_system - before.children_user - before.children_system
    return time.monotonic() - started, used


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    repeats = parser.parse_args().repeats
    print("command,median_seconds,median_cpu_seconds")
    with tempfile.TemporaryDirectory() as folder:
        bmtd.init_instance(f"{folder}/starter")
        for command in COMMANDS:
            timed(command, folder)  # fills the caches
            wall, used = zip(*(timed(command, folder) for _ in range(repeats)), strict=True)
            print(f"{command},{statistics.median(wall):.2f},{statistics.median(used):.2f}")


if __name__ == "__main__":
    main()
