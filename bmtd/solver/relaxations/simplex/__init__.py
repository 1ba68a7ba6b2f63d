"""Branch and cut over capacities, links and routes on one set of hubs. docs/algorithm.md has the method."""
