"""Multiple allocation with direct links.

In hub_network.py, row (8) does not bind, and there is no row (9).
"""

from functools import partial

import hub_network

build = partial(hub_network.build, topology="DMAHS")

if __name__ == "__main__":
    raise SystemExit(hub_network.main("DMAHS"))
