"""The search over sets of open hubs. docs/algorithm.md says why each bound is valid."""
