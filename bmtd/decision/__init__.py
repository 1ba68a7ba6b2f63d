"""From solves to decisions: selection, frontier, sensitivity, what-if and validation."""
