"""The time and size of report.html. Measurements are added to out/report.csv.

Each case runs in a fresh process, so the time includes importing Matplotlib, as it does in `bmtd solve`.
"""

import argparse
import multiprocessing
import tempfile
import time

import pandas as pd
from harness import append

import bmtd

CASES = [("demo", 120), ("cab12", 120), ("cab12", 10_000), ("cab25", 120), ("tr81", 120)]


def timed(instance: str, scenarios: int) -> dict[str, object]:
    result = bmtd.solve(bmtd.load(instance, scenarios=scenarios), method="enumeration")
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder)
        wall, cpu = time.monotonic(), time.process_time()
        page = bmtd.write_report(folder, result)
        times = {"seconds": time.monotonic() - wall, "cpu_seconds": time.process_time() - cpu}
        return {"instance": instance, "scenarios": scenarios, **times, "page_kb": page.stat().st_size // 1000}


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        table = pd.DataFrame(pool.starmap(timed, CASES, chunksize=1))
    append(table, "report.csv")
    print(table.round(2).to_string(index=False))


if __name__ == "__main__":
    main()
