"""Tasks in a thread of the caller's process, which spares a short solve the start of any worker."""

import queue
import threading
from concurrent.futures import Future

from bmtd.solver.jit import without_compiling
from bmtd.solver.parallel import memory
from bmtd.solver.parallel.tasks import Reply, Task, run_task


class InProcess:
    """Runs one task after another. One that needs a kernel compiled fails: see `without_compiling`.

    All fail under a tight cap on memory, where the solver's libraries could end the process and its results.
    """

    def __init__(self) -> None:
        self._waiting: queue.SimpleQueue[tuple[Task, Future[Reply | None]] | None] = queue.SimpleQueue()
        threading.Thread(target=self._serve, daemon=True).start()

    def submit(self, task: Task) -> "Future[Reply | None]":
        future: Future[Reply | None] = Future()
        self._waiting.put((task, future))
        return future

    def close(self) -> None:
        """Let the thread end after its tasks, which frees all that it keeps."""
        self._waiting.put(None)

    def _serve(self) -> None:
        with without_compiling():
            for task, future in iter(self._waiting.get, None):
                try:
                    if memory.is_tight():
                        raise MemoryError
                    future.set_result(run_task(task))
                except Exception as error:
                    future.set_exception(error)
