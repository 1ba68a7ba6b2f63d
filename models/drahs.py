"""R-allocation with direct links.

In hub_network.py, r = max_allocations in row (8), and there is no row (9).
"""

from hub_network import main

if __name__ == "__main__":
    raise SystemExit(main("DRAHS"))
