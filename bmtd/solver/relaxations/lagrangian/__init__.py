"""A Lagrangian bound on one set of hubs that takes milliseconds. docs/algorithm.md has the method."""
