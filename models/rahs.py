"""R-allocation.

In hub_network.py, r = max_allocations in row (8), and row (9) forbids direct routes.
"""

from hub_network import main

if __name__ == "__main__":
    raise SystemExit(main("RAHS"))
