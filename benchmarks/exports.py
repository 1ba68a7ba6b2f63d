"""How long do a carrier's exports take to read, and how much memory, each in a fresh process?

python benchmarks/exports.py [INSTANCE ...] [--rows 5000000]

Besides the instances it reads a simulated export of consignments: eight columns, among them a reference and a
time of day that hardly repeat, in cp1252 with decimal commas, gzipped.
"""

import argparse
import gzip
import logging
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

DEPOTS, DAYS, BLOCK = 60, 400, 100_000
INSTANCE = """
network.nodes = "depots.csv"
history = { demand = "export.csv.gz", rows = "records" }
tables.columns = { Scanned = "day", Sender = "origin", Receiver = "destination", Pieces = "parcels" }
"""


def simulate(folder: Path, rows: int) -> int:
    """Write the export and its instance, and return how many parcels it holds."""
    import numpy as np

    random, names, total = np.random.default_rng(0), [f"Südstadt {i}" for i in range(DEPOTS)], 0
    points = "".join(f"{name},{i % 8 * 90},{i // 8 * 90}\n" for i, name in enumerate(names))
    (folder / "depots.csv").write_text("node,x,y\n" + points, encoding="utf-8")
    (folder / "instance.toml").write_text(INSTANCE, encoding="utf-8")
    with gzip.open(folder / "export.csv.gz", "wt", compresslevel=1, encoding="cp1252") as file:
        file.write("Reference;Scanned;Sender;Receiver;Customer;Product;Pieces;Weight (kg)\n")
        for start in range(0, rows, BLOCK):
            count = min(BLOCK, rows - start)
            stamps = np.datetime64("2025-01-01T00:00:00") + random.integers(DAYS * 86_400, size=count)
            ends, pieces = random.integers(DEPOTS, size=(count, 2)).tolist(), random.geometric(0.4, count)
            total += int(pieces.sum())
            drawn = zip(range(start, rows), stamps.astype(str), ends, pieces.tolist(), strict=False)
            file.writelines(
                f"C{k:010};{stamp};{names[i]};{names[j]};K{k % 90_001};Express;{n};{n * 3},{k % 10}\n"
                for k, stamp, (i, j), n in drawn
            )
    return total


def read(instance: str) -> tuple[float, float, float, float]:
    """Return the parcels read, the seconds of the clock and the CPU, imports included, and the peak MB."""
    started = time.monotonic(), time.process_time()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    import numpy as np

    from bmtd.instance.loading import load_inputs

    history = load_inputs(instance).history
    seconds = time.monotonic() - started[0], time.process_time() - started[1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return float(np.nansum(history.demand)) if history else 0.0, *seconds, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", nargs="*", default=["carrier"])
    parser.add_argument("--rows", type=int, default=5_000_000)
    arguments = parser.parse_args()
    print("instance,parcels,seconds,cpu_seconds,peak_mb")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        for instance in arguments.instances:
            print("{},{:.0f},{:.1f},{:.1f},{:.0f}".format(instance, *pool.submit(read, instance).result()))
        if arguments.rows:
            written = pool.submit(simulate, Path(folder), arguments.rows).result()
            figures = pool.submit(read, folder).result()
            print("{} rows,{:.0f},{:.1f},{:.1f},{:.0f}".format(arguments.rows, *figures))
            if figures[0] != written:
                raise SystemExit(f"{written} parcels were written.")


if __name__ == "__main__":
    main()
