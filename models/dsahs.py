"""Single allocation with direct links.

In hub_network.py, r = 1 in row (8), and there is no row (9).
"""

from hub_network import main

if __name__ == "__main__":
    raise SystemExit(main("DSAHS"))
