"""The paper's enumeration heuristic: the baseline, the default scale and the first designs."""

from bmtd.solver.enumeration.heuristic import (
    CRITERIA,
    METRICS,
    Enumeration,
    enumerate_designs,
    min_max,
    non_dominated,
    with_default_scale,
)

__all__ = [
    "CRITERIA",
    "METRICS",
    "Enumeration",
    "enumerate_designs",
    "min_max",
    "non_dominated",
    "with_default_scale",
]
