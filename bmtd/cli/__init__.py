"""The command line: argument parsing and printing only.

Modules here import NumPy and the rest of the package inside their functions, which keeps `--help` quick.
"""

import atexit
import gc
import sys
import time


def main() -> None:
    """Run the `bmtd` command."""
    launched = time.monotonic()
    atexit.register(gc.freeze)  # searching all libraries for garbage would take a fifth of a small run
    from bmtd.cli.app import app
    from bmtd.cli.session import FAILED, Session

    Session.launched = launched
    try:
        app(prog_name="bmtd")
    except Exception:  # a bug, for which Python's exit status would be the one for "no design"
        sys.excepthook(*sys.exc_info())
        sys.exit(FAILED)
