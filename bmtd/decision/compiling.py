"""Compiling the solver's loops ahead of a solve: on the workers, aloud, and off the clock."""

import logging
import time
from collections.abc import Sequence
from concurrent.futures import wait

from bmtd.decision import clock
from bmtd.decision.numbers import counted
from bmtd.solver.jit import cache, marks
from bmtd.solver.outcome import Request
from bmtd.solver.parallel.workers import Workers
from bmtd.solver.stages import STAGES, Stage

log = logging.getLogger("bmtd.decision")

_QUIET_SECONDS = 10.0  # between two lines of progress, at most
_UNSAVED = (
    "The compiled loops cannot be saved in {}, so each run compiles them again. "
    "Set NUMBA_CACHE_DIR to a folder that can be written to."
)


def compile_all(workers: int | None = None) -> list[str]:
    """Compile every stage that is not on disk. Return what went wrong."""
    if not (missing := [each for each in STAGES if not each.is_compiled]):
        return []
    request = Request()
    with Workers(workers, on_failure=request.abort) as pool:
        return compile_stages(missing, pool, request) + request.failures


def compile_stages(stages: Sequence[Stage], workers: Workers, request: Request) -> list[str]:
    """Compile stages until they are done or the request is stopped or aborted. Return what went wrong."""
    log.warning(  # and not info, so that a program without logging says why it waits
        "Compiling the solver's loops, which can take a minute or two. This happens once, and does not count "
        "against the time limit."
    )
    started, before, faults = time.monotonic(), len(marks.entries()), []
    with clock.stopped():
        running, said = {workers.submit(each.compile): each for each in stages}, started
        try:
            while running and not (request.stop.is_set() or request.aborted.is_set()):
                ended = [(running.pop(each), each) for each in wait(running, timeout=0.2).done]
                for stage, future in ended:
                    if (error := future.exception()) is not None:
                        faults.append(f"The {stage.name} could not be compiled: {error}")
                    elif not future.result():
                        faults.append(_UNSAVED.format(cache.folders()[-1]))
                if (ended or time.monotonic() - said > _QUIET_SECONDS) and not request.aborted.is_set():
                    said, loops = time.monotonic(), counted(len(marks.entries()) - before, "loop")
                    done = f"{len(stages) - len(running)} of {counted(len(stages), 'stage')}"
                    log.info("Compiled %s (%s) in %.0f s.", done, loops, said - started)
        finally:
            workers.abandon(running)
    return [] if request.aborted.is_set() else list(dict.fromkeys(faults))
