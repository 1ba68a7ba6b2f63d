"""How long does a scenario folder take to write and to read, as the number of scenarios grows?

python benchmarks/loading.py [INSTANCE] [--counts 120 5000]
"""

import argparse
import tempfile
import time

import bmtd
from bmtd.instance.loading import load_inputs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance", nargs="?", default="cab12", help="an instance with a history")
    parser.add_argument("--counts", type=int, nargs="+", default=[120, 5_000])
    arguments = parser.parse_args()
    problem = bmtd.load(arguments.instance)
    if problem.posterior is None:
        parser.error("the instance has no history to draw scenarios from")
    print("scenarios,write_cpu_seconds,read_cpu_seconds")
    for count in arguments.counts:
        scenarios = problem.posterior.sample(count, 0)
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            bmtd.write_scenarios(scenarios, problem.network, folder)
            written = time.process_time()
            load_inputs(arguments.instance, {"scenarios.folder": folder})
            print(f"{count},{written - start:.2f},{time.process_time() - written:.2f}")


if __name__ == "__main__":
    main()
