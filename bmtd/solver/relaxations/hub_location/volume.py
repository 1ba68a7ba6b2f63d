"""The volume algorithm (Barahona and Anbil 2000), by which both of the hub tree's bounds seek multipliers.

It steps from the best multipliers so far, along a running mean of the subgradients, by a length that aims to
close a share of the gap. That share is the step size.
"""

from bmtd.solver.jit import inner

FIRST_STEP_SIZE = 0.1
LARGEST_STEP_SIZE = 2.0
SMOOTHING = 0.1  # the weight of the latest subgradient in the direction


@inner
def blended(mean: float, latest: float, smoothing: float) -> float:
    return mean + smoothing * (latest - mean)


@inner
def next_step_size(step_size: float, improved: bool) -> float:
    return min(1.3 * step_size, LARGEST_STEP_SIZE) if improved else 0.92 * step_size


@inner
def step_length(step_size: float, gap: float, squared_norm: float) -> float:
    return step_size * gap / squared_norm
