"""How far below the best score a search has to look."""

import math


def cutoff_for(score: float, tolerance: float) -> float:
    """Return the bound at which a node cannot improve on `score` by enough to matter.

    Fine tolerances are met a hundred times over. That costs little, and the optimum found then does not
    depend on which of two nearly equal designs a worker met first.
    """
    margin = 0.999 * tolerance if tolerance > 1e-5 else max(tolerance / 100, 1e-11)
    return score if score == math.inf else score - margin * max(1.0, abs(score))
