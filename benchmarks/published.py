"""The published p-hub median optima of the AP and CAB data: is each value found, and proven?

The optima come from --optima, a table of dataset, topology, n, p, transfer and objective. Without one, the
usual cases are solved and timed, and compared with nothing.
"""

import argparse
import itertools
import math
import sys
from pathlib import Path
from typing import Any

import pandas as pd
from harness import INSTANCES, SHARED, append, measured

from bmtd.studies.case import NOT_MEASURED, Case
from bmtd.studies.process import warm_up

AGREEMENT = 0.02  # the sources round, and agree with each other to about 0.01
TOLERANCE = 1e-7  # the score is the cost itself, so this gap is below the agreement too


def classical(row: Any, seconds: float, workers: int | None) -> Case:
    """Return a published row as a case: every node a candidate, exactly p hubs, only transport costs."""
    if row.dataset == "CAB":
        network, legs = {"benchmark": "CAB25", "first": row.n, "total_flow": 1}, {}
    else:
        network, legs = {"benchmark": f"AP{row.n}"}, {"collection": 3, "distribution": 2}
    overrides = {f"network.{key}": value for key, value in network.items()}
    overrides |= {f"costs.{key}": value for key, value in (legs | {"transfer": row.transfer}).items()}
    overrides |= {"design.min_hubs": row.p, "design.max_hubs": row.p}
    return Case(
        str(INSTANCES / "classical.toml"),
        overrides,
        topologies=(row.topology,),
        time_limit=seconds,
        tolerance=TOLERANCE,
        workers=workers,
    )


def usual_cases(sizes: list[int]) -> pd.DataFrame:
    """Return the cases that the literature reports, at these sizes, with no optima."""
    networks = [("AP", n, 0.75) for n in sizes if n in (10, 20, 25, 40, 50, 75, 100, 200)]
    networks += [("CAB", n, transfer) for n in sizes if n <= 25 for transfer in (0.2, 0.4, 0.6, 0.8, 1.0)]
    grid = itertools.product(networks, ("SAHS", "MAHS"), (2, 3, 4, 5))
    rows = [(*network, topology, p, math.nan) for network, topology, p in grid]
    return pd.DataFrame(rows, columns=["dataset", "n", "transfer", "topology", "p", "objective"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", "--nodes", type=int, nargs="+", default=[10, 25, 50], help="default: 10 25 50")
    parser.add_argument("-p", "--hubs", type=int, nargs="+")
    parser.add_argument("--dataset", choices=["AP", "CAB"], nargs="+")
    parser.add_argument("--topology", choices=["SAHS", "MAHS"], nargs="+")
    parser.add_argument(
        "--time-limit", type=float, help="default: the target, 30 s to n = 25 and 120 s above"
    )
    parser.add_argument("--workers", type=int)
    parser.add_argument("--optima", type=Path, help="default: that of the reference data, where it is there")
    given, usual = parser.parse_args(), SHARED / "reference" / "published_optima.csv"
    optima = given.optima or (usual if usual.exists() else None)
    rows = usual_cases(given.nodes) if optima is None else pd.read_csv(optima)
    wanted = {"n": given.nodes, "p": given.hubs, "dataset": given.dataset, "topology": given.topology}
    for column, values in wanted.items():
        rows = rows[rows[column].isin(values)] if values else rows
    if rows.empty:
        parser.error("no published row matches")
    warm_up()
    met = 0
    for row in rows.sort_values("n", kind="stable").itertuples():
        target = 30 if row.n <= 25 else 120
        table = measured(classical(row, given.time_limit or target, given.workers))
        found = table.iloc[0]
        if found["status"] in NOT_MEASURED:
            print(f"{row.dataset} n={row.n}: {found['note']}", flush=True)
            continue
        agrees = optima is None or abs(found["score"] - row.objective) <= AGREEMENT
        passed = bool(agrees and found["status"] == "optimal" and found["seconds"] <= target)
        refuted = found["bound"] > row.objective + AGREEMENT or found["score"] < row.objective - AGREEMENT
        met += passed
        print(
            f"{row.dataset:<3} {row.topology} n={row.n:<3} p={row.p:<2} transfer={row.transfer:<4}  "
            f"published {row.objective:10.2f}  found {found['score']:10.2f}  {found['status']:<8}  "
            f"gap {found['gap']:7.1e}  {found['seconds']:5.1f} s of {target}  {found['peak_mb']:5} MB  "
            + ("CONTRADICTS THE SOURCE" if refuted else "met" if passed else "MISSED"),
            flush=True,
        )
        asked = {"instance": row.dataset, "p": row.p, "transfer": row.transfer, "published": row.objective}
        append(table.assign(**asked, met=passed), "published.csv")
    print(f"{met} of {len(rows)} are proven within their time.")
    print("No optima were given to compare with." if optima is None else f"Those agree with {optima.name}.")
    sys.exit(met < len(rows))


if __name__ == "__main__":
    main()
