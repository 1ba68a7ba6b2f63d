"""R-allocation with direct links.

In hub_network.py, r = max_allocations in row (8), and there is no row (9).
"""

from functools import partial

import hub_network

build = partial(hub_network.build, topology="DRAHS")

if __name__ == "__main__":
    raise SystemExit(hub_network.main("DRAHS"))
