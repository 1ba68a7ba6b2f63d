"""The targets for `bmtd outage` and `bmtd roadmap` on the simulated carrier with 30 depots, for two cores.

python benchmarks/operations.py [CASE ...]

Whole commands are timed. The measurements are added to out/operations.csv. The exit status is 1 on a miss.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import pandas as pd
from harness import OUT, append, reference

YEARS = [
    *("roadmap.years=[2027, 2028, 2029]", "roadmap.growth=[1, 1.1, 1.3]", "units.discount_rate=0.08"),
    *("costs.opening=0", "costs.closing=0", "costs.opening_once=3000000", "costs.closing_once=1000000"),
]
CASES = {
    "outage": [],
    "outage-whole-spot": ["vehicles.whole_spot=true", "vehicles.empty=0.6"],
    "roadmap": YEARS,
}
OUTAGE_SECONDS, ROADMAP_SECONDS, ROADMAP_GAP = 60, 600, 0.03


def timed(command: str, settings: list[str], *arguments: object) -> float:
    words = [command, reference("../carrier/instance.toml"), *arguments, *(f"--set={e}" for e in settings)]
    started = time.monotonic()
    subprocess.run([sys.executable, "-m", "bmtd", *map(str, words)], check=True)
    return time.monotonic() - started


def outage(settings: list[str], folder: Path) -> dict[str, Any]:
    timed("solve", settings, "--out", folder, "--time-limit", 40)
    seconds = timed("outage", settings, folder)
    record = json.loads((folder / "outages.json").read_text(encoding="utf-8"))
    table, cost = pd.DataFrame(record["tables"]["outages"]), record["tables"]["networks"]["expected_cost"][0]
    gap = (table["extra_cost"] - table["extra_cost_bound"]).max(skipna=False) / cost
    return {"seconds": seconds, "gap": gap, "met": seconds < OUTAGE_SECONDS}


def roadmap(settings: list[str], folder: Path) -> dict[str, Any]:
    seconds = timed("roadmap", settings, "--out", folder, "--time-limit", ROADMAP_SECONDS - 5)
    record = json.loads((folder / "roadmap.json").read_text(encoding="utf-8"))
    gap = record["present_value"] / record["bound"] - 1
    return {"seconds": seconds, "gap": gap, "met": gap <= ROADMAP_GAP and seconds <= ROADMAP_SECONDS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; default all")
    names = parser.parse_args().cases or list(CASES)
    if unknown := set(names) - CASES.keys():
        parser.error(f"unknown case {min(unknown)}")
    subprocess.run([sys.executable, "-m", "bmtd", "compile"], check=True)
    rows = [
        {"case": name} | (roadmap if name == "roadmap" else outage)(CASES[name], OUT / name) for name in names
    ]
    print((table := pd.DataFrame(rows)).to_string(index=False))
    append(table, "operations.csv")
    sys.exit(not table["met"].all())


if __name__ == "__main__":
    main()
