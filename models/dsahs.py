"""Single allocation with direct links.

In hub_network.py, r = 1 in row (8), and there is no row (9).
"""

from functools import partial

import hub_network

build = partial(hub_network.build, topology="DSAHS")

if __name__ == "__main__":
    raise SystemExit(hub_network.main("DSAHS"))
