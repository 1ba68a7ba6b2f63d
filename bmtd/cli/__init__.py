"""The command line: argument parsing and printing only.

Modules here import NumPy and the rest of the package inside their functions, which keeps `--help` quick.
"""

import time


def main() -> None:
    """Run the `bmtd` command."""
    launched = time.monotonic()
    from bmtd.cli.app import app
    from bmtd.cli.session import Session

    Session.launched = launched
    app(prog_name="bmtd")
