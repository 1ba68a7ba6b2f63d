"""Branch and cut on one set of open hubs. docs/algorithm.md says why each bound is valid."""
