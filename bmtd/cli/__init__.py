"""The command line: argument parsing and printing only.

Modules here import NumPy and the rest of the package inside their functions, which keeps `--help` quick.
"""

import atexit
import gc
import os
import signal
import sys

from bmtd.core.errors import OUT_OF_MEMORY
from bmtd.decision import clock
from bmtd.solver.parallel import memory

NO_DESIGN, BAD_INPUT, FAILED, INTERRUPTED = 1, 2, 3, 130
_EXIT_SECONDS = 5


def main() -> None:
    """Run the `bmtd` command."""
    launched = clock.now()
    atexit.register(gc.freeze)  # searching all libraries for garbage would take a fifth of a small run
    try:
        memory.guard()
        from bmtd.cli.app import app
        from bmtd.cli.session import Session

        Session.launched = launched
        app(prog_name="bmtd")
    except SystemExit as ending:
        _exit(ending.code)
    except Exception as error:  # for which Python's exit status would be the one for "no design"
        if memory.ran_out(error):
            print(f"Error: {OUT_OF_MEMORY}", file=sys.stderr)
        else:
            sys.excepthook(*sys.exc_info())
        _exit(FAILED)


def _exit(status: str | int | None) -> None:
    """Python waits for all threads, and one that ran out of memory may keep the others waiting for ever."""
    if status == FAILED and memory.is_tight():
        signal.signal(signal.SIGALRM, lambda *_: os._exit(FAILED))
        signal.alarm(_EXIT_SECONDS)
    sys.exit(status)
