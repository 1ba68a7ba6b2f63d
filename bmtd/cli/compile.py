"""`bmtd compile`."""

from bmtd.cli import options
from bmtd.cli.session import Session


def compile_loops(workers: options.WorkerCount = None) -> None:
    """Compile all of the solver's loops now, for an image or a shared install."""
    with Session() as session:
        from bmtd.decision.compiling import compile_all
        from bmtd.solver.jit import marks

        session.failures = compile_all(workers)
        if not session.failures:
            session.say(
                f"The solver's loops are compiled, in {' and '.join(map(str, marks.folders_in_use()))}."
            )
