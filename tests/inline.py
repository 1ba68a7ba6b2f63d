"""Running the tuned solver in the test's own process, where it can be watched and tampered with."""

from concurrent.futures import Executor, Future

from bmtd.solver.outcome import Request
from bmtd.solver.parallel.coordinator import optimise
from bmtd.solver.parallel.workers import Workers


class Inline(Executor):
    """Runs each task as it is submitted. An error in one fails the test instead of being retried."""

    def submit(self, function, *arguments):
        future = Future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            raise SystemExit(f"a task failed: {error!r}") from error
        return future


def solve_inline(problem, executor=None, **request):
    return optimise(problem, Request(**request), Workers(1, executor or Inline()))
