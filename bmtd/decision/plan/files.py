"""What a solve's folder holds of the plan."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bmtd.core.errors import InputError
from bmtd.core.evaluator import Evaluation
from bmtd.core.problem import Problem
from bmtd.decision.plan.sheets import plan_workbook
from bmtd.decision.plan.tables import Operations, Plan
from bmtd.io.formats.designs import design_text
from bmtd.io.output.files import Verbatim
from bmtd.io.output.folders import Content, replace_files
from bmtd.io.output.results import scenario_hash
from bmtd.io.output.workbook import Sheet, with_sheets

WORKBOOK = "plan.xlsx"


def plan_record(problem: Problem, plan: Plan | None, today: Evaluation | None) -> dict[str, Any]:
    """Return the keys `candidate_hubs`, `scenario_hash`, `plan` and `today` of result.json."""
    return {
        "candidate_hubs": problem.network.candidate_hubs,
        "scenario_hash": scenario_hash(problem),
        "plan": plan and _totals(plan.planned) | {"cost_bound": plan.cost_bound},
        "today": today
        and {
            "score": today.score,
            "metrics": vars(today.metrics),
            "violations": today.violations,
            **_totals(plan.today if plan and plan.today else Operations(problem, today)),
            "design": Verbatim(design_text(today.design)),
        },
    }


def plan_files(plan: Plan, proof: str) -> dict[str, Content]:
    """Return selected_lanes.csv and the workbook. `proof` says how sure the choice is."""
    files: dict[str, Content] = {"selected_lanes.csv": plan.planned.lanes}
    try:
        files[WORKBOOK] = plan_workbook(plan, proof)
    except OSError as error:  # openpyxl needs temporary files, and the designs must not be lost for that
        warnings.warn(f"{WORKBOOK} is left out: a temporary file cannot be written ({error}).", stacklevel=2)
    return files


def add_sheets(folder: Path, sheets: Sequence[Sheet]) -> None:
    """Put these sheets into the folder's workbook, or into a new one."""
    path = folder / WORKBOOK
    try:
        content = with_sheets(path.read_bytes() if path.is_file() else None, sheets)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    replace_files(folder, {WORKBOOK: content})


def _totals(side: Operations) -> dict[str, Any]:
    return {"costs": side.evaluation.costs, "fleet": side.fleet and asdict(side.fleet)}
