"""The posterior models' targets: fit times, R-hat, and coverage of held-out days. Measurements are added
to out/posterior_fits.csv and out/posterior_coverage.csv. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from typing import get_args

import pandas as pd
from harness import append, reference

import bmtd
from bmtd.instance.loading import load_inputs
from bmtd.posterior import fit
from bmtd.posterior.coverage import TOTAL
from bmtd.posterior.settings import Model

DRAWS = 10_000
SECONDS = {("cab25, 365 days", "day-effect"): 5, ("cab12 history", "hierarchical"): 300}
R_HAT, COVERAGE, WIDTH = 1.05, (0.80, 0.97), 1.5


def timed(name: str, instance: str | Path, overrides: dict[str, object]) -> dict[str, object]:
    inputs = load_inputs(instance, overrides)
    started = time.monotonic()
    posterior = fit(inputs.network, inputs.history, inputs.settings, inputs.posterior)
    fitted = time.monotonic()
    posterior.sample(DRAWS, 0)
    row = {"history": name, "model": posterior.model, "fit_seconds": fitted - started}
    row["sample_seconds"] = time.monotonic() - fitted
    row |= {key: posterior.summary().get(key, float("nan")) for key in ("r_hat", "ess", "divergences")}
    in_time = fitted - started <= SECONDS.get((name, posterior.model), float("inf"))
    return row | {"met": in_time and not row["r_hat"] > R_HAT}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", action="append", choices=get_args(Model), help="repeatable; default all")
    models = parser.parse_args().model or get_args(Model)
    cab12, bikeshare = reference("cab12/history.toml"), reference("bikeshare")
    with tempfile.TemporaryDirectory() as scratch:
        saved = {"posterior.saved_fit": str(Path(scratch, "cab12.npz"))}  # so that `check` need not fit again
        rows = [timed("cab12 history", cab12, {"posterior.model": model} | saved) for model in models]
        rows += [
            timed("cab25, 365 days", "cab25", {"posterior.model": model, "history.days": 365})
            for model in models
            if model != "hierarchical"
        ]
        fits = pd.DataFrame(rows)
        print(fits.to_string(index=False, na_rep=""), flush=True)
        append(fits, "posterior_fits.csv")

        (panel := Path(scratch, "bikeshare.toml")).touch()
        tables = {"network.nodes": str(bikeshare / "nodes.csv"), "history.folder": str(bikeshare / "history")}
        checks = {
            "cab12": bmtd.check(cab12, overrides=saved, models=models, holdout=40),
            "bikeshare": bmtd.check(panel, overrides=tables, models=models, holdout=bikeshare / "holdout"),
        }
    coverage = pd.concat(found.coverage.assign(history=name) for name, found in checks.items())
    print(coverage.to_string(index=False, na_rep="", float_format="%.3f"))
    append(coverage, "posterior_coverage.csv")
    default = coverage[(coverage["model"] == "day-effect") & (coverage["quantity"] == TOTAL)]
    met = (
        fits["met"].all()
        and (default["coverage"].between(*COVERAGE) & (default["width_ratio"] <= WIDTH)).all()
    )
    print("Every target is met." if met else "A target is missed.")
    sys.exit(not met)


if __name__ == "__main__":
    main()
