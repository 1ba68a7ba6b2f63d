"""The compiled domain of a node, which the Lagrangian bound and our own linear program both narrow."""
