"""A first instance file for a folder of exports: `bmtd init --from`."""
