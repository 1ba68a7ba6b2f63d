"""Where and when subproblems run. Nothing here knows their mathematics."""
