"""The lower bounds. All but the hub tree's act on one hub set, behind `search.depth_first.Relaxation`."""
