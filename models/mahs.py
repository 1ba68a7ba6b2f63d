"""Multiple allocation.

In hub_network.py, row (8) does not bind, and row (9) forbids direct routes.
"""

from functools import partial

import hub_network

build = partial(hub_network.build, topology="MAHS")

if __name__ == "__main__":
    raise SystemExit(hub_network.main("MAHS"))
