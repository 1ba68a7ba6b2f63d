"""What the commands that run a series of solves share."""

from pathlib import Path
from typing import TYPE_CHECKING

from bmtd.cli.session import Session

if TYPE_CHECKING:
    from bmtd.core.design import Design
    from bmtd.core.problem import Problem
    from bmtd.decision.engine import Log


def seconds_to_write(problem: "Problem", designs: int) -> float:
    """Estimate the time to evaluate and write so many designs, and to draw the report."""
    return 2.0 + designs * int(problem.served.sum()) * (1e-5 + 2e-8 * len(problem.scenarios))


def earlier_designs(session: Session, problem: "Problem", out: Path) -> "tuple[Design, ...]":
    """Return the designs of a solve in `out` as starts, so that no later result there is worse."""
    from bmtd.decision.result_files import fitting_designs

    if designs := fitting_designs(problem, out):
        session.note(f"Starting from the designs of the solve in {out}.")
    return designs


def timed_log(session: Session) -> "Log":
    return lambda line: session.note(f"{session.elapsed():7.1f} s  {line}")
