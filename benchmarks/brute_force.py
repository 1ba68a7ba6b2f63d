"""Count a method's wrong answers on the seeded problems of tests/mixed.py, against brute force.

    python benchmarks/brute_force.py --method extensive --seeds 0 2000 --carrier

Each of the six hub topologies is solved on its own, or with --together all seven at once. The exit status
is 1 if any answer is wrong.
"""

import argparse
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

from loky import ProcessPoolExecutor, cpu_count

import bmtd
from bmtd.solver.parallel.scheduler import Scheduler

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.brute import best_score
from tests.constrained import Seeded, SeededOnScenarios
from tests.mixed import mixed_problem, verdict


def check(given: argparse.Namespace, seed: int) -> Counter[str]:
    """Solve one seed's problem, print what is wrong or unproven, and count the answers by kind."""
    started, counts = time.process_time(), Counter[str]()
    groups = [list(bmtd.Topology)] if given.together else [[each] for each in bmtd.Topology if each.has_hubs]
    options = {name: getattr(given, name) for name in ("method", "solver", "tolerance", "time_limit")}
    if given.rounds:
        Scheduler.params = replace(Scheduler.params, dive=0.0)
    problem = mixed_problem(seed, carrier=given.carrier, research=given.research)
    own = options["constraints"] = (
        (SeededOnScenarios if given.research else Seeded)(problem, seed) if given.constraints else None
    )
    with ThreadPoolExecutor(1) as executor:
        for group in groups:
            result = bmtd.solve(problem, topologies=group, workers=1, executor=executor, **options)
            for topology, outcome in result.outcomes.items():
                best = (own.best_score if own else best_score)(problem, topology)
                fault = verdict(outcome, best, given.tolerance)
                counts["wrong" if fault else outcome.status] += 1
                if fault or outcome.status not in ("optimal", "infeasible"):
                    said = f"WRONG: {fault}" if fault else f"{outcome.status} at {outcome.score}"
                    why = " ".join(result.failures) or outcome.note or ""
                    print(f"seed {seed}, {topology}: {said}; the optimum is {best:.9g}. {why}", flush=True)
    counts["milliseconds"] = round(1000 * (time.process_time() - started))
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--method", default="auto", choices=["auto", "decomposition", "extensive"])
    parser.add_argument("--solver", default="highs")
    parser.add_argument("--seeds", nargs=2, type=int, default=[0, 1000], metavar=("FROM", "TO"))
    parser.add_argument("--carrier", action="store_true", help="add vehicles, promises and costs of change")
    parser.add_argument("--constraints", action="store_true", help="add seeded own constraints")
    parser.add_argument(
        "--research",
        action="store_true",
        help="add probabilities and limits by hub; constraints are then on scenarios",
    )
    parser.add_argument("--together", action="store_true")
    parser.add_argument("--rounds", action="store_true", help="search under ceilings, as on hard problems")
    parser.add_argument("--tolerance", type=float, default=1e-5)
    parser.add_argument("--time-limit", type=float, default=30, help="seconds for each solve")
    parser.add_argument("--jobs", type=int, default=cpu_count(), help="processes; default one a core")
    given = parser.parse_args()
    with ProcessPoolExecutor(given.jobs, env={"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"}) as processes:
        spread = processes.map if given.jobs > 1 else map
        counts = sum(spread(partial(check, given), range(*given.seeds)), Counter[str]())
    seconds, unproven = counts.pop("milliseconds", 0) / 1000, counts["feasible"] + counts["unknown"]
    print(
        f"{counts.total():,} answers in {seconds:.0f} CPU seconds: {counts['wrong']} wrong, "
        f"{unproven} unproven, {counts['optimal']:,} optimal, {counts['infeasible']:,} infeasible."
    )
    return int(counts["wrong"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
