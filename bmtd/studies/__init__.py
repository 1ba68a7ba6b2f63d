"""Experiments on the solver: many solves, each timed in a process of its own."""
