"""Single allocation on one set of hubs, with no linear program. docs/algorithm.md has the method."""
