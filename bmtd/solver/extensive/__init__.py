"""The extensive method: the whole model of each topology, handed to a MIP solver."""

from bmtd.solver.extensive.schedule import solve_extensive
from bmtd.solver.extensive.single import solve_model

__all__ = ["solve_extensive", "solve_model"]
