"""What the benchmark scripts share: where data and results are, and how a measurement is recorded."""

import os
import sys
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from bmtd.cli.app import app
from bmtd.io.output.files import write_csv
from bmtd.studies.case import Case, as_table
from bmtd.studies.process import run_case

OUT = Path(__file__).resolve().parent / "out"
INSTANCES = OUT.with_name("instances")
SHARED = Path(__file__).resolve().parents[2] / "shared"
_NOT_FETCHED = {
    "cab12": "the paper's case as an instance, with the tables that its published program simulates "
    "(github.com/debashisdotchatterjee/bayesian_etndp)",
    "bikeshare": "daily trips between the 12 busiest stations of Bay Area Bike Share (R package bikeshare14)",
    "carrier": "the exports of a simulated carrier with 30 depots",
}

if (SHARED / "data").is_dir():
    os.environ.setdefault("BMTD_DATA", str(SHARED / "data"))


def run_study(question: str) -> None:
    """Run `bmtd study QUESTION` with this script's arguments."""
    app(["study", question, "--out", str(OUT), *sys.argv[1:]], prog_name="bmtd")


def reference(name: str) -> Path:
    """Return a file of the reference data, or end the script with what it needs."""
    if not (path := SHARED / "reference" / name).exists():
        what = _NOT_FETCHED[name.removeprefix("../").partition("/")[0]]
        sys.exit(f"This benchmark needs {what}, as {path.resolve()}. It is not part of bmtd.")
    return path


def measured(case: Case) -> pd.DataFrame:
    """Run a case in a fresh process. Here `seconds` counts the loading too."""
    table = as_table(rows := run_case(case))
    table.attrs["traces"] = {row["topology"]: row.get("trace", []) for row in rows}  # seconds, score, bound
    return table.assign(seconds=table["seconds"] + table["load_seconds"], tolerance=case.tolerance)


def plot_traces(table: pd.DataFrame, name: str) -> None:
    """Draw each hub topology's score and bound against time."""
    from matplotlib.figure import Figure

    figure = Figure((11, 6), layout="constrained")
    traces = {topology: trace for topology, trace in table.attrs["traces"].items() if topology != "FC"}
    for axes, (topology, trace) in zip(figure.subplots(2, 3, sharex=True).flat, traces.items(), strict=False):
        points = pd.DataFrame(trace, columns=["seconds", "score", "bound"], dtype=float)
        points.plot(x="seconds", ax=axes, drawstyle="steps-post", title=topology)
    OUT.mkdir(exist_ok=True)
    figure.savefig(OUT / f"{name}.png")


def append(table: pd.DataFrame, name: str) -> None:
    """Add rows to a CSV file in the output folder, with the time of the measurement."""
    table = table.assign(measured_at=datetime.now(UTC).isoformat(timespec="seconds"))
    earlier = [pd.read_csv(OUT / name, encoding="utf-8-sig")] if (OUT / name).exists() else []
    write_csv(pd.concat([*earlier, table]), OUT / name)
