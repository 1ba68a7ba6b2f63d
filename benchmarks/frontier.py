"""The frontier's target, for two cores: ten points for each topology of the paper's case, to a gap of 0.001,
in 300 s. The measurement is added to out/frontier.csv. The exit status is 1 if the target is missed.
"""

import argparse
import sys
import time

import pandas as pd
from harness import append, reference

import bmtd
from bmtd.studies.process import warm_up

POINTS, GAP, SECONDS = 10, 1e-3, 300


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=3 * SECONDS, help="seconds before giving up")
    time_limit = parser.parse_args().time_limit
    warm_up()
    started = time.monotonic()
    found = bmtd.frontier(
        bmtd.load(reference("cab12/paper.toml")),
        points=POINTS,
        tolerance=GAP,
        time_limit=time_limit,
        log=lambda line: print(f"{time.monotonic() - started:7.1f} s  {line}", flush=True),
    )
    seconds, gap = time.monotonic() - started, found.table["gap"].max()
    print(found.union[["topology", "expected_cost", "cvar_arrival", "hubs", "gap"]].to_string(index=False))
    print(found.summary())
    met = found.proven and seconds <= SECONDS
    print(f"{'Met' if met else 'Missed'}: {seconds:.1f} s against {SECONDS} s, largest gap {gap:.2g}.")
    row = {"points": len(found.points), "largest_gap": gap, "proven": found.proven, "seconds": seconds}
    append(pd.DataFrame([row]), "frontier.csv")
    sys.exit(not met)


if __name__ == "__main__":
    main()
