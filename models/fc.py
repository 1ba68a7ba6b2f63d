"""Fully connected.

In hub_network.py, row (2) opens no hub, so every pair goes direct.
"""

from functools import partial

import hub_network

build = partial(hub_network.build, topology="FC")

if __name__ == "__main__":
    raise SystemExit(hub_network.main("FC"))
