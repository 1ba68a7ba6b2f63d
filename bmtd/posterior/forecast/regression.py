"""A Bayesian linear regression over days, averaged over how large each term is and how long shocks last."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.posterior.dates import YEAR

_MEMORIES = {0.0: 0.35, 0.3: 0.25, 0.55: 0.2, 0.75: 0.15, 0.9: 0.05}  # the AR(1) coefficient: its prior
_PRIOR_DAYS = 2  # what the given noise is worth against the residuals
_WINDOW, _MOST_MODELS = 4.0, 500  # Occam's window, in units of log probability

Model = tuple[int, ...]  # which spread each term has, then which memory the noise has


class Term(NamedTuple):
    """Columns whose coefficients are normal around 0, with one of a few standard deviations."""

    columns: Floats  # (day, column)
    spreads: dict[float, float]  # each standard deviation's prior probability, ascending


class Estimate(NamedTuple):
    """The moments of the posterior, over all models."""

    mean: Floats  # (column,)
    covariance: Floats  # (column, column)
    variances: Floats  # (term,): the expected variance of a term's coefficients
    used: float  # degrees of freedom


class Regression:
    """values = terms + AR(1) noise. The coefficients and the size of the noise are integrated out."""

    def __init__(self, days: Ints, values: Floats, noise: Floats, terms: Sequence[Term]) -> None:
        self._days, self._noise, self._terms = days, noise, terms
        self._table = np.column_stack([*(term.columns for term in terms), values])
        self._widths = [term.columns.shape[1] for term in terms]
        self._choices = [list(each.items()) for each in (*(term.spreads for term in terms), _MEMORIES)]
        self._grams: dict[int, Floats] = {}
        self.scores: dict[Model, float] = {}  # log posterior, up to a constant, of the models met so far

    def search(self, *starts: Model, window: float = 0.0) -> Model:
        """Return the best model, visiting the neighbours of all that are within `window` of it."""
        queue = sorted((-self._score(model), model) for model in starts)
        best, met = queue[0], set(starts)
        while queue and queue[0][0] <= best[0] + window and len(met) < _MOST_MODELS:
            model = heapq.heappop(queue)[1]
            for place, choices in enumerate(self._choices):
                for other in {(*model[:place], i, *model[place + 1 :]) for i in range(len(choices))} - met:
                    met.add(other)
                    heapq.heappush(queue, entry := (-self._score(other), other))
                    best = min(best, entry)
        return best[1]

    def averaged(self, start: Model) -> Estimate:
        """Average the models in Occam's window (Madigan and Raftery, 1994)."""
        top = self.scores[self.search(start, window=_WINDOW)]
        chances = {model: np.exp(s - top) for model, s in self.scores.items() if s > top - _WINDOW}
        width, total = sum(self._widths), sum(chances.values())
        mean, square, variances, used = np.zeros(width), np.zeros((width, width)), 0.0, 0.0
        for model, chance in chances.items():
            kept, spread, root = self._factor(model)
            inverse = np.linalg.inv(root[:-1, :-1])
            scaled = inverse * spread
            own, share = root[-1, :-1] @ scaled, chance / total
            mean[kept] += share * own
            square[np.ix_(kept, kept)] += share * (
                self._variance(root) * scaled.T @ scaled + np.outer(own, own)
            )
            variances = variances + share * self._variance(root) * np.square(self._spreads(model))
            used += share * (len(kept) - (inverse**2).sum())
        return Estimate(mean, square - np.outer(mean, mean), np.asarray(variances), used)

    def unexplained(self, model: Model, indicators: Bools) -> tuple[Floats, Floats]:
        """Return what further columns would add: their scores on the residual, and their information."""
        kept, spread, root = self._factor(model)
        table, columns = (
            self._whitened(self._table, model[-1]),
            self._whitened(indicators.astype(float), model[-1]),
        )
        overlap = np.linalg.solve(root[:-1, :-1], (table[:, kept] * spread).T @ columns)
        score = columns.T @ table[:, -1] - overlap.T @ root[-1, :-1]
        return score / self._variance(root), (columns.T @ columns - overlap.T @ overlap) / self._variance(
            root
        )

    def _score(self, model: Model) -> float:
        if model not in self.scores:
            root = self._factor(model)[2]
            self.scores[model] = float(
                np.log([choices[i][1] for choices, i in zip(self._choices, model, strict=True)]).sum()
                - np.log(root.diagonal()[:-1]).sum()
                - np.log1p(-(self._carried(model[-1]) ** 2)).sum() / 2
                - (len(self._days) + _PRIOR_DAYS) * np.log(self._variance(root)) / 2
            )
        return self.scores[model]

    def _factor(self, model: Model) -> tuple[Ints, Floats, Floats]:
        """Return the columns in use, their spreads, and the Cholesky factor of the normal equations.

        The values are their last column, so the factor's last entry is the root of the sum of squares.
        """
        if (memory := model[-1]) not in self._grams:
            table = self._whitened(self._table, memory)
            self._grams[memory] = table.T @ table
        spread = np.append(np.repeat(self._spreads(model), self._widths), 1.0)
        spread = spread[kept := np.flatnonzero(spread)]
        normal = self._grams[memory][kept][:, kept] * np.outer(spread, spread) + np.eye(len(kept))
        normal[-1, -1] += _PRIOR_DAYS - 1
        return kept[:-1], spread[:-1], np.linalg.cholesky(normal)

    def _spreads(self, model: Model) -> list[float]:
        return [choices[i][0] for choices, i in zip(self._choices[:-1], model[:-1], strict=True)]

    def _variance(self, root: Floats) -> float:
        """Return the variance of the noise, as a multiple of the given one."""
        return float(root[-1, -1] ** 2 / (len(self._days) + _PRIOR_DAYS))

    def _carried(self, memory: int) -> Floats:
        return self._choices[-1][memory][0] ** np.diff(self._days)

    def _whitened(self, table: Floats, memory: int) -> Floats:
        """The Prais–Winsten transform, stepped over the days that are missing."""
        table, carried = table / self._noise[:, None], self._carried(memory)[:, None]
        return np.vstack([table[:1], (table[1:] - carried * table[:-1]) / np.sqrt(1 - carried**2)])


def gain(score: Floats, information: Floats, spread: float) -> Floats:
    """Return the log Bayes factor for one more column, whose coefficient has this prior spread."""
    shrink = 1 + spread**2 * np.maximum(information, 0.0)
    return (spread**2 * score**2 / shrink - np.log(shrink)) / 2


def harmonics(days: Ints, count: int) -> Floats:
    """Return the columns of a smooth yearly cycle. The faster waves are the smaller."""
    order = np.arange(1, count + 1)
    angle = 2 * np.pi * np.outer(days / YEAR, order)
    return np.hstack([np.sin(angle) / order**2, np.cos(angle) / order**2])


def random_walk(days: Ints, first: int, last: int, step: int) -> Floats:
    """Return the columns of a random walk with variance 1 a year, in straight steps back from `last`."""
    knots = np.arange(last - step, first - step, -step)
    return np.clip((days[:, None] - knots) / step, 0, 1) * np.sqrt(step / YEAR)
