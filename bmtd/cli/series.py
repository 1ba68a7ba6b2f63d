"""What the commands that follow a solve, or run a series of solves, share."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

from bmtd.cli.session import Session
from bmtd.core.errors import InputError

if TYPE_CHECKING:
    from bmtd.core.design import Design
    from bmtd.core.problem import Problem
    from bmtd.decision.engine import Log


def seconds_to_write(problem: "Problem", designs: int) -> float:
    """Estimate the time to evaluate and write so many designs, and to draw the report."""
    return 2.0 + designs * int(problem.served.sum()) * (1e-5 + 2e-8 * len(problem.scenarios))


def load_as_solved(
    session: Session,
    instance: str,
    folder: Path,
    overrides: list[str] | None,
    scenarios: int | None,
    seed: int | None,
    constraints: Path | None = None,
) -> "Problem":
    """Load an instance with the scenarios, today's network and requirements of the solve in a folder.

    The folder is locked, and a warning says if the problem still is not that solve's.
    """
    from bmtd.decision.result_files import RECORD, SELECTED, load_result, with_today
    from bmtd.io.formats.designs import design_from_json
    from bmtd.io.output.folders import mend
    from bmtd.io.output.results import input_hash
    from bmtd.solver.enumeration import with_default_scale

    mend(folder)
    if not (folder / SELECTED).is_file():
        raise InputError(f"{folder}: holds no {SELECTED}. Give the folder of a solve that found a design.")
    record = load_result(folder).record if (folder / RECORD).is_file() else {}
    scenarios, seed = scenarios or record.get("scenarios"), record.get("seed") if seed is None else seed
    problem = session.load(instance, overrides, scenarios, seed, out=folder, constraints=constraints)
    if record and record.get("input_hash") != input_hash(problem):
        with contextlib.suppress(InputError, KeyError, TypeError):  # another network: the warning follows
            problem = problem.changed(require=record["settings"]["require"])  # as by --open
    with contextlib.suppress(InputError, KeyError, TypeError):
        today = design_from_json(record["today"]["design"], problem.network)  # it may have come from --today
        if problem.today is None or problem.today.key != today.key:
            problem = with_default_scale(with_today(problem, today))
    if record and record.get("input_hash") != input_hash(problem):
        session.warn(
            f"The solve in {folder} had other scenarios or settings, so these figures are not its own. "
            "Give the same instance, --set options and --constraints."
        )
    return problem


def earlier_designs(session: Session, problem: "Problem", out: Path) -> "tuple[Design, ...]":
    """Return the designs of a solve in `out` as starts, so that no later result there is worse."""
    from bmtd.decision.result_files import fitting_designs

    if designs := fitting_designs(problem, out):
        session.note(f"Starting from the designs of the solve in {out}.")
    return designs


def timed_log(session: Session) -> "Log":
    return lambda line: session.note(f"{session.elapsed():7.1f} s  {line}")
