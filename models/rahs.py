"""R-allocation.

In hub_network.py, r = max_allocations in row (8), and row (9) forbids direct routes.
"""

from functools import partial

import hub_network

build = partial(hub_network.build, topology="RAHS")

if __name__ == "__main__":
    raise SystemExit(hub_network.main("RAHS"))
