"""Lagrangian decomposition on one set of hubs, in milliseconds. docs/algorithm.md has the method."""
