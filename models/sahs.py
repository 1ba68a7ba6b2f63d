"""Single allocation.

In hub_network.py, r = 1 in row (8), and row (9) forbids direct routes.
"""

from hub_network import main

if __name__ == "__main__":
    raise SystemExit(main("SAHS"))
