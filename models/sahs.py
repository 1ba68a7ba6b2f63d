"""Single allocation.

In hub_network.py, r = 1 in row (8), and row (9) forbids direct routes.
"""

from functools import partial

import hub_network

build = partial(hub_network.build, topology="SAHS")

if __name__ == "__main__":
    raise SystemExit(hub_network.main("SAHS"))
