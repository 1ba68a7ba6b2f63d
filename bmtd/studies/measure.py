"""The process of one case: it reads case.json in the folder that it is given, and writes rows.json."""

import itertools
import json
import sys
import time
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np

from bmtd.core.errors import InputError
from bmtd.core.evaluator import evaluate
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios
from bmtd.core.topology import Topology
from bmtd.decision.problems import load
from bmtd.decision.result import Result
from bmtd.decision.solving import solve
from bmtd.decision.validation.estimates import gain_row
from bmtd.formulation.user_code import read_constraints
from bmtd.io.output.files import write_json
from bmtd.solver.enumeration import enumerate_designs
from bmtd.studies import records
from bmtd.studies.case import Case, Row
from bmtd.studies.value import values

_CONFIDENCE = 0.95


def measure(case: Case, solving: Path) -> list[Row]:
    """Load and solve a case. The file `solving` exists while a time limit runs, and is as old as that."""
    started = time.monotonic()
    problem = _problem(case)
    common: Row = {
        "nodes": problem.network.size,
        "candidates": len(problem.network.candidates),
        "scenarios": len(problem.scenarios),
        "load_seconds": round(time.monotonic() - started, 3),
    }
    solving.touch()
    cpu_before = records.cpu_seconds()
    result = solve(
        problem,
        topologies=case.topologies,
        time_limit=case.time_limit,
        tolerance=case.tolerance,
        workers=case.workers,
        method=case.method,
        solver=case.solver,
        constraints=read_constraints(Path(case.constraints)) if case.constraints else None,
    )
    common |= {"cpu_seconds": round(records.cpu_seconds() - cpu_before, 3), **records.setting(result.problem)}
    worth, failures = values(result, case, solving.touch) if case.value else ({}, ())
    solving.unlink()
    common |= {"seconds": round(result.seconds, 3), "note": result.diagnosis and result.diagnosis.summary()}
    table = result.table.rename(columns={"seconds": "settled_seconds"})
    table["gain"] = table["enumeration_score"] - table["score"]
    if result.failures:
        table["status"] = table["status"].where(table["status"].isin(["optimal", "infeasible"]), "failed")
        common["note"] = " ".join(result.failures)
    if failures:
        table["status"], common["note"] = "failed", " ".join(failures)
    traces = {topology: list(map(astuple, each.trace)) for topology, each in result.outcomes.items()}
    fresh = _on_fresh_scenarios(result, case.fresh)
    return [
        worth.get(row["topology"], {})
        | {name: value for name, value in common.items() if value is not None}
        | records.effort(result, row["topology"])
        | {str(name): value for name, value in row.items()}
        | fresh.get(row["topology"], {})
        | {"trace": traces[row["topology"]]}
        for row in table.to_dict("records")
    ]


def _problem(case: Case) -> Problem:
    count = case.draws[0] if case.draws else case.scenarios
    problem = load(case.instance, scenarios=count, seed=case.seed, overrides=case.overrides)
    if not case.draws:
        return problem
    assert problem.posterior is not None and case.scenarios is not None
    blocks = [problem.scenarios]
    for start, end in itertools.pairwise(case.draws):
        if start < case.scenarios:
            seed = int(np.random.SeedSequence([case.seed or 0, start]).generate_state(1)[0])
            blocks.append(problem.posterior.sample(end - start, seed))
    parts = zip(*((each.demand, each.travel, each.reliability, each.cost) for each in blocks), strict=True)
    first = Scenarios(*(np.concatenate(part)[: case.scenarios].copy() for part in parts))
    return enumerate_designs(replace(problem, scenarios=first)).problem


def _on_fresh_scenarios(result: Result, count: int) -> dict[Topology, Row]:
    """Score each exact design and the enumeration's on the same new scenarios, at the same scale."""
    problem = result.problem
    if not count or problem.posterior is None:
        return {}
    seed = int(np.random.SeedSequence(problem.seed).spawn(1)[0].generate_state(1)[0])
    fresh = problem.on(problem.posterior.sample(count, seed))
    rows = {}
    for topology, winner in result.winners.items():
        exact = evaluate(fresh, winner.design)
        rows[topology] = {"fresh_score": exact.score}
        if heuristic := result.enumeration.winners.get(topology):
            rival = evaluate(fresh, heuristic.design)
            gain = gain_row(fresh, exact, rival, _CONFIDENCE)
            rows[topology] |= {f"fresh_gain{end}": gain[f"score_gain{end}"] for end in ("", "_low", "_high")}
            rows[topology]["fresh_enumeration_score"] = rival.score
    return rows


def main(folder: Path) -> None:
    case = Case(**json.loads((folder / "case.json").read_text(encoding="utf-8")))
    try:
        rows = measure(case, folder / "solving")
    except InputError as error:  # such as a model past the limit on size
        rows = [{"topology": name, "status": "refused", "note": str(error)} for name in case.topologies]
    write_json(rows, folder / "rows.json")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
