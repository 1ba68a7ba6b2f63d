"""What the commands that run a series of solves share."""

from typing import TYPE_CHECKING

from bmtd.cli.session import Session

if TYPE_CHECKING:
    from bmtd.core.problem import Problem
    from bmtd.decision.engine import Log


def seconds_to_write(problem: "Problem", designs: int) -> float:
    """Estimate the time to evaluate and write so many designs, and to draw the report."""
    return 2.0 + designs * int(problem.served.sum()) * (1e-5 + 2e-8 * len(problem.scenarios))


def timed_log(session: Session) -> "Log":
    return lambda line: session.note(f"{session.elapsed():7.1f} s  {line}")
