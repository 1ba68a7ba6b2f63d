"""A proof on one and two workers, local and on Dask, and in five pieces; and the coordinator's load.

python benchmarks/runs.py [--instance cab15] [--topology DMAHS] [--tolerance 1e-5]
"""

import argparse
import pickle
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import harness  # noqa: F401, as it finds the data
from loky import ProcessPoolExecutor

import bmtd
from bmtd.studies.process import warm_up


class Counting(ProcessPoolExecutor):
    """Counts the tasks that do not bring the problem, with their bytes both ways and their seconds."""

    tasks = size = seconds = 0

    def submit(self, function: Any, task: Any) -> Future[Any]:
        def count(done: Future[Any]) -> None:
            if task.problem is None and not done.cancelled() and (reply := done.result()):
                self.tasks, self.seconds = self.tasks + 1, self.seconds + reply.seconds
                self.size += len(pickle.dumps(task)) + len(pickle.dumps(reply))

        future = super().submit(function, task)
        future.add_done_callback(count)
        return future


def on_dask(solve: Callable[..., bmtd.Result], count: int) -> bmtd.Result:
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        return solve(workers=count, executor=client.get_executor(pure=False))


def locally(solve: Callable[..., bmtd.Result], count: int) -> bmtd.Result:
    return solve(workers=count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instance", default="cab15")
    parser.add_argument("--topology", default="DMAHS")
    parser.add_argument("--tolerance", type=float, default=1e-5)
    given = parser.parse_args()
    problem = bmtd.load(given.instance, scenarios=120)
    warm_up()

    def solve(**options: Any) -> bmtd.Result:
        return bmtd.solve(problem, topologies=given.topology, tolerance=given.tolerance, **options)

    for name, run in (("Dask", on_dask), ("local", locally)):
        one, two = run(solve, 1), run(solve, 2)
        ratio = one.seconds / two.seconds
        print(f"{name}: {one.seconds:.1f} s on 1 worker, {two.seconds:.1f} s on 2: {ratio:.2f} times faster")

    with tempfile.TemporaryDirectory() as folder:
        pieces: list[float] = []
        while len(pieces) < 5:
            limit = two.seconds / 5 if len(pieces) < 4 else None
            piece = solve(workers=2, time_limit=limit, resume=folder if pieces else None)
            piece.save(folder)
            pieces.append(piece.seconds)
            if piece.proven:
                break
    ratio, apart = sum(pieces) / two.seconds, abs(piece.score - two.score)
    print(f"{len(pieces)} pieces take {ratio:.2f} times as long, and end {apart:.1g} from the same score.")

    with Counting(2) as pool:
        before = time.process_time()
        solve(workers=2, executor=pool)
        busy = time.process_time() - before
    print(
        f"A task takes a worker {pool.seconds / pool.tasks:.2f} s, "
        f"the coordinator {1000 * busy / pool.tasks:.1f} ms "
        f"and {pool.size / pool.tasks / 1000:.1f} kB: it can feed {pool.seconds / busy:.0f} workers."
    )


if __name__ == "__main__":
    main()
