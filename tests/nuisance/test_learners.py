import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from small_studies import MAIN, TRUTH, cohort_of, fit, misses, study

from mediencoder.config.loading import settings_from
from mediencoder.nuisance.learner import Learner
from mediencoder.nuisance.propensity import propensities
from mediencoder.nuisance.task import Task

RNG = np.random.default_rng(0)
X, NOISE, UNIFORM = RNG.normal(size=(600, 5)), RNG.normal(size=600), RNG.random(600)


def test_a_network_learns_what_a_line_cannot():
    product = 2 * X[:, 0] * X[:, 1]
    learner = Learner(cohort_of(np.arange(600) % 2, NOISE, X, X), settings_from({"estimator": "one_step"}))
    (fitted,) = learner.fit([Task("product", "mean", X, product + NOISE, np.arange(450), (0,))])
    assert np.mean((fitted - product)[450:] ** 2) < product.var() / 4


def test_propensities_are_a_weighted_logistic_regression_on_the_index():
    arms, weights = 1 * (expit(X[:, 0] - 1) > UNIFORM), 0.5 + expit(NOISE)
    expected = LogisticRegression(C=1e6).fit(X[:, :1], arms, weights).predict_proba(X[:, :1])
    assert propensities(3 * X[:, :1] + 7, arms, weights, 1e-6) == pytest.approx(expected, abs=0.005)
    assert propensities(-X[:, :1], arms, weights, 1e-6)[:, 1] == pytest.approx(np.average(arms, weights=weights))


@pytest.mark.parametrize("linear", [True, False])
@pytest.mark.parametrize("features", [(), ("weighted_outcomes",), ("layers",)])
def test_scikit_learn_s_learners_find_a_known_truth(features, linear):
    nuisance = {"linear": linear, "regressor": LinearRegression(), "classifier": LogisticRegression()}
    result = fit(study(*features, n=1000), nuisance=nuisance, missing={"outcome": "weight"})
    assert misses(result.effects.loc[MAIN], TRUTH).max() < 3
