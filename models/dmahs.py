"""Multiple allocation with direct links.

In hub_network.py, row (8) does not bind, and there is no row (9).
"""

from hub_network import main

if __name__ == "__main__":
    raise SystemExit(main("DMAHS"))
