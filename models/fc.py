"""Fully connected.

In hub_network.py, row (2) opens no hub, so every pair goes direct.
"""

from hub_network import main

if __name__ == "__main__":
    raise SystemExit(main("FC"))
