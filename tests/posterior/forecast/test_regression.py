"""The regression's shortcuts against the multivariate normal that it stands for."""

import numpy as np
import pytest

from bmtd.posterior.forecast.regression import Regression, Term, gain

RNG = np.random.default_rng(0)
DAYS, NOISE, COLUMNS = (
    np.sort(RNG.choice(60, 40, replace=False)),
    RNG.uniform(0.5, 1, 40),
    RNG.normal(size=(40, 3)),
)
VALUES = COLUMNS @ [1.0, -1.0, 0.0] + RNG.normal(0, NOISE) + 0.8 * (DAYS > 30)
TERMS = [Term(COLUMNS[:, :2], {2.0: 1.0}), Term(COLUMNS[:, 2:], {0.0: 0.6, 1.0: 0.4})]
MODELS = {(0, 0, 0): (0.0, 0.0, 0.6 * 0.35), (0, 1, 2): (1.0, 0.55, 0.4 * 0.2)}  # spread, memory, prior


def covariance(spread, memory):
    prior = COLUMNS * np.square([2.0, 2.0, spread]) @ COLUMNS.T
    return prior + np.outer(NOISE, NOISE) * memory ** np.abs(DAYS[:, None] - DAYS)


def squares(matrix):
    return VALUES @ np.linalg.solve(matrix, VALUES) + 2


def test_scores_differ_as_the_marginal_likelihoods_do():
    regression, exact = Regression(DAYS, VALUES, NOISE, TERMS), []
    regression.search(*MODELS)
    for spread, memory, prior in MODELS.values():
        matrix = covariance(spread, memory)
        exact.append(np.log(prior) - np.linalg.slogdet(matrix)[1] / 2 - 21 * np.log(squares(matrix)))
    assert np.diff([regression.scores[model] for model in MODELS]) == pytest.approx(np.diff(exact))


def test_the_gain_of_a_column_is_its_bayes_factor():
    step, matrix = DAYS > 30, covariance(1.0, 0.55)
    matrix *= squares(matrix) / 42
    score, information = Regression(DAYS, VALUES, NOISE, TERMS).unexplained((0, 1, 2), step[:, None])
    without, with_step = (
        -(np.linalg.slogdet(each)[1] + squares(each)) / 2
        for each in (matrix, matrix + 0.49 * np.outer(step, step))
    )
    assert gain(score[0], information[0, 0], 0.7) == pytest.approx(with_step - without)
