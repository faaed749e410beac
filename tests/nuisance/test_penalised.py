import numpy as np
import pytest
from mediencoder.nuisance.penalised import penalised_fit
from scipy.special import expit
from sklearn.linear_model import BayesianRidge, LogisticRegression

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.loading import settings_from
from mediencoder.nuisance.learner import Learner
from mediencoder.nuisance.task import Features, Task

N = 600
X = np.random.default_rng(0).standard_normal((N, 24))
NOISE, UNIFORM = np.random.default_rng(1).standard_normal(N), np.random.default_rng(2).random(N)
STUDY = Cohort(np.arange(N), np.arange(N) % 2, NOISE, Block.of(X), Block.of(X))
ROWS = np.arange(450)


def test_one_group_is_bayesian_ridge():
    target = X.sum(1) * 0.1 + NOISE
    fit = penalised_fit(STUDY, Features.of(X, X), target, ROWS, logistic=False)
    assert fit.link == pytest.approx(BayesianRidge().fit(X[ROWS], target[ROWS]).predict(X), abs=5e-3)


def test_the_logistic_fit_is_ridge_at_the_penalty_it_chose():
    target = 1.0 * (expit(X[:, :6].sum(1) * 0.5 - 1) > UNIFORM)
    fit = penalised_fit(STUDY, Features.of(X, X), target, ROWS, logistic=True)
    expected = LogisticRegression(C=1 / fit.penalties[0], tol=1e-8).fit(X[ROWS], target[ROWS]).decision_function(X)
    assert fit.link == pytest.approx(expected, abs=0.02)


def test_an_idle_group_is_switched_off():
    fit = penalised_fit(STUDY, Features.of(X, X[:, :4], X[:, 4:]), X[:, :4].sum(1) + NOISE, ROWS, logistic=False)
    assert fit.penalties[0] < 3 < 300 < fit.penalties[-1]


def test_the_network_learns_what_the_line_cannot():
    product = 2 * X[:, 0] * X[:, 1]
    task = Task("product", "mean", Features.of(X[:, :5], X[:, :5]), product + NOISE, ROWS, (0,))
    learner = Learner(STUDY, settings_from({}))
    line, network = (np.mean((learner.fit([task], networks)[0] - product)[450:] ** 2) for networks in (False, True))
    assert network < line / 4
