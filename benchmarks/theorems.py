"""The paper's Theorems 2 to 4 at work on `demo`. Writes out/theorems.csv and out/theorems.png, and
continues where an interrupted run stopped.

2. The largest error of the scenario risk, over the enumeration's designs, falls as B grows.
3. The exactly solved design settles as B grows, judged on a large sample of the posterior.
4. It settles as the history grows, judged on a large sample of the true simulated world.

A design's regret is its score on the large sample less the lowest that any design of the run has there.
"""

import argparse
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import OUT
from matplotlib.figure import Figure

import bmtd
from bmtd.decision.comparison import describe
from bmtd.instance.loading import load_inputs
from bmtd.io.formats.designs import design_from_json, design_to_json
from bmtd.io.output.files import write_atomically, write_csv
from bmtd.io.output.results import input_hash
from bmtd.posterior import fit
from bmtd.posterior.world import simulate_days, simulate_history
from bmtd.report.figures.canvas import MUTED, name_axes, prepare, series
from bmtd.studies.case import Case, Row
from bmtd.studies.measurements import Measurements

LARGE, LARGE_SEED = 30_000, 10**6
TOLERANCE = 1e-4
PANELS = (
    (2, "scenarios", "error", "Scenarios (B)", "Largest error of the risk (score units)"),
    (3, "scenarios", "regret", "Scenarios (B)", "Regret under the posterior (score units)"),
    (4, "days", "regret", "History (days)", "Regret in the true world (score units)"),
)


class Experiment:
    """The measurements, all at the scale of `demo` as it is loaded."""

    def __init__(self) -> None:
        self.inputs, self.problem = load_inputs("demo"), bmtd.load("demo")
        self.speed = self.problem.settings.times.speed
        self.posterior = self.problem.on(self.problem.posterior.sample(LARGE, LARGE_SEED))
        self.world = self.problem.on(simulate_days(self.problem.network, self.speed, LARGE, LARGE_SEED))
        enumeration = bmtd.enumerate_designs(self.problem)
        self.pool = list({(d := enumeration.design(row)).key: d for row in range(len(enumeration))}.values())
        self.true_risks = cache(partial(self.risks, self.posterior))

    def risks(self, problem: bmtd.Problem) -> np.ndarray:
        return np.array([bmtd.evaluate(problem, design).score for design in self.pool])

    def error(self, count: int, seed: int) -> Row:
        sampled = self.risks(self.problem.on(self.problem.posterior.sample(count, seed)))
        return {"error": float(np.abs(sampled - self.true_risks()).max())}

    def more_scenarios(self, count: int, seed: int) -> Row:
        return self.selection(self.problem.posterior.sample(count, seed), self.posterior)

    def more_history(self, days: int, count: int, seed: int) -> Row:
        history = simulate_history(self.problem.network, self.speed, days, seed)
        posterior = fit(self.problem.network, history, self.problem.settings, self.inputs.posterior)
        return self.selection(posterior.sample(count, seed), self.world)

    def selection(self, scenarios: bmtd.Scenarios, truth: bmtd.Problem) -> Row:
        # Every design of the other five topologies is one of DMAHS too.
        result = bmtd.solve(self.problem.on(scenarios), topologies=["FC", "DMAHS"], tolerance=TOLERANCE)
        if result.interrupted:
            raise KeyboardInterrupt
        if any(each.status != "optimal" for each in result.outcomes.values()):
            sys.exit("A solve ended without a proof. Run the script again to continue from there.")
        judged = bmtd.evaluate(truth, result.design)
        built = {key: describe(judged)[key] for key in ("hubs", "capacity", "direct_links")}
        return built | {"true_score": judged.score, "design": design_to_json(result.design)}


def compared(table: pd.DataFrame, experiment: Experiment) -> pd.DataFrame:
    """Set each selected design against the best of its theorem's."""
    for theorem in (3, 4):
        rows = table[table["theorem"] == theorem]
        designs = [design_from_json(each, experiment.problem.network) for each in rows["design"]]
        best = designs[rows["true_score"].argmin()]
        table.loc[rows.index, "regret"] = rows["true_score"] - rows["true_score"].min()
        table.loc[rows.index, "same_hubs"] = [float(each.hubs == best.hubs) for each in designs]
        table.loc[rows.index, "other_routes"] = [
            ((each.first != best.first) | (each.last != best.last)).sum() for each in designs
        ]
    return table.drop(columns="design")


def plot(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    for ax, (theorem, x, y, *labels) in zip(figure.subplots(1, 3), PANELS, strict=True):
        rows = table[table["theorem"] == theorem]
        means = rows.groupby(x)[y].mean()
        prepare(ax, 0, 0).plot(rows[x], rows[y], ".", color=MUTED, alpha=0.5, label="one seed")
        ax.plot(means.index, means, marker="o", label="mean", **series(0))
        ax.set_xscale("log")
        ax.set_xticks(means.index, [f"{value:,.0f}" for value in means.index])
        if theorem == 2:
            slope = means.iloc[0] * (means.index[0] / means.index) ** 0.5
            ax.plot(means.index, slope, label="1/√B", **series(1))
        ax.minorticks_off()
        ax.set_title(f"Theorem {theorem}")
        ax.legend(frameon=False)
        name_axes(ax, *labels)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scenarios", type=int, nargs="+", default=[10, 40, 160, 640], help="values of B")
    parser.add_argument("--days", type=int, nargs="+", default=[5, 20, 80, 640], help="lengths of history")
    parser.add_argument("--seeds", type=int, default=3, help="repetitions; Theorem 2 takes more")
    parser.add_argument("--out", type=Path, default=OUT)
    options, experiment = parser.parse_args(), Experiment()
    path = options.out / "theorems.json"
    saved = Measurements(path, {"demo": input_hash(experiment.problem)})
    rows, own_days, most = [], len(experiment.inputs.history.days), max(options.scenarios)

    def record(theorem: int, days: int, count: int, seed: int, measure: Callable[[int, int], Row]) -> None:
        case = Case(f"Theorem {theorem}, {days} days", scenarios=count, seed=seed)
        if case not in saved:
            print(case, flush=True)
            saved[case] = [measure(count, seed)]
            write_atomically(path, saved.text())
        rows.append({"theorem": theorem, "days": days, "scenarios": count, "seed": seed, **saved[case][0]})

    for count in (*options.scenarios, 4 * most):
        for seed in range(3 * options.seeds):
            record(2, own_days, count, seed, experiment.error)
    for seed in range(options.seeds):
        for count in options.scenarios:
            record(3, own_days, count, seed, experiment.more_scenarios)
        for days in options.days:
            record(4, days, most, seed, partial(experiment.more_history, days))

    table = compared(pd.DataFrame(rows), experiment)
    write_csv(table, options.out / "theorems.csv")
    plot(table).savefig(options.out / "theorems.png", dpi=130)
    figures = ["error", "regret", "same_hubs", "other_routes"]
    print(table.groupby(["theorem", "days", "scenarios"])[figures].mean().to_string(na_rep=""))


if __name__ == "__main__":
    try:
        main()
    except bmtd.InputError as error:
        sys.exit(str(error))
