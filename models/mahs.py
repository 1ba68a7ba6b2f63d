"""Multiple allocation.

In hub_network.py, row (8) does not bind, and row (9) forbids direct routes.
"""

from hub_network import main

if __name__ == "__main__":
    raise SystemExit(main("MAHS"))
