"""Tail figures of values by scenario. A `probability` of None means that all are equally likely."""

import numpy as np

from bmtd.core.arrays import Floats, Ints


def cvar(values: Floats, alpha: float, probability: Floats | None = None) -> float:
    """Return the mean of the worst 1 − alpha of the values, splitting one where needed."""
    if probability is not None:
        worst, shares = tail(values, alpha, probability)
        return float(values[worst] @ shares)
    size = (1 - alpha) * len(values)
    return float(np.sort(values)[::-1] @ np.clip(size - np.arange(len(values)), 0, 1) / size)


def tail(values: Floats, alpha: float, probability: Floats | None = None) -> tuple[Ints, Floats]:
    """Return the scenarios from the worst down, and the share of each in the CVaR."""
    order = np.argsort(-values, kind="stable")
    weights = np.ones(len(values)) if probability is None else probability[order]
    size = (1 - alpha) * weights.sum()
    return order, np.clip(size - (weights.cumsum() - weights), 0, weights) / size


def quantile(values: Floats, share: float, probability: Floats | None = None) -> float:
    """Interpolate among equally likely values; else return the least that covers this share."""
    if probability is None:
        return float(np.interp(share * (len(values) - 1), np.arange(len(values)), np.sort(values)))
    order = np.argsort(values)
    return float(values[order[np.searchsorted(probability[order].cumsum(), share - 1e-12)]])
