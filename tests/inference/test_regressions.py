"""The textbook regressions against their likelihoods, written out and maximised by a general optimiser."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logsumexp

from mediencoder.inference import regressions

N = 60


def longhand(parts, weights, width):
    """The maximum of `parts(slopes, weights)`, and each weight's influence on its first entry, by refitting."""

    def slopes(weights):
        return minimize(lambda b: -parts(b, weights), np.zeros(width), jac="3-point", tol=1e-10).x

    step = 1e-2 * weights * (np.arange(len(weights)) == 3)
    return slopes(weights)[0], (slopes(weights + step)[0] - slopes(weights - step)[0]) / 2e-2


@pytest.fixture(params=[0, 1])
def rng(request):
    return np.random.default_rng(request.param)


def test_logistic_regression(rng):
    x, w = rng.normal(size=(N, 2)), rng.uniform(0.5, 2, N)
    y = 1.0 * (rng.random(N) < expit(x[:, 0] - 1))
    found = regressions.maximum_likelihood(regressions.logistic(y, w), x, 1)
    expected = longhand(lambda b, w: w @ (y * (x @ b[:2] + b[2]) - np.logaddexp(0, x @ b[:2] + b[2])), w, 3)
    np.testing.assert_allclose([found.values[0], found.influence[3, 0]], expected, atol=1e-4)


def test_conditional_logistic_regression(rng):
    sets = rng.permutation(np.repeat(np.arange(15), [2, 3, 4, 6, 5] * 3))
    x, w = rng.normal(size=(N, 2)), rng.uniform(0.5, 2, 15)
    y = 1.0 * (rng.random(N) < expit(x[:, 0]))
    members = [np.flatnonzero(sets == k) for k in range(15)]
    choices = [np.array([x[list(c)].sum(0) for c in itertools.combinations(m, int(y[m].sum()))]) for m in members]

    def likelihood(b, w):
        return w @ [y[m] @ x[m] @ b - logsumexp(own @ b) for m, own in zip(members, choices, strict=True)]

    found = regressions.maximum_likelihood(regressions.conditional_logistic(y, w[sets], sets), x, 1)
    np.testing.assert_allclose(
        [found.values[0], found.influence[members[3], 0].sum()], longhand(likelihood, w, 2), atol=1e-4
    )


@pytest.mark.parametrize("strata", [None, np.arange(N) % 4])
def test_cox_regression_with_ties_and_delayed_entry(rng, strata):
    x, w, event = rng.normal(size=(N, 2)), rng.uniform(0.5, 2, N), rng.random(N) < 0.7
    starts = np.where(rng.random(N) < 0.5, rng.integers(0, 3, N), -np.inf)
    time = starts.clip(0) + np.ceil(rng.exponential(3 * np.exp(-0.5 * x[:, 0])))
    at_risk = (starts < time[:, None]) & (time >= time[:, None]) & (strata is None or strata == strata[:, None])
    found = regressions.maximum_likelihood(regressions.cox(starts, time, event, w, strata), x, 1)
    expected = longhand(lambda b, w: (w * event) @ (x @ b - np.log(at_risk @ (w * np.exp(x @ b)))), w, 2)
    np.testing.assert_allclose([found.values[0], found.influence[3, 0]], expected, atol=1e-4)


def test_separated_outcomes_give_no_estimate_unless_only_a_covariate_s_level_is(rng):
    x, w, level = rng.normal(size=(N, 2)), np.ones(N), np.arange(N) < 8
    y = 1.0 * (rng.random(N) < expit(x[:, 0])) * ~level
    for design in (np.c_[level, x], np.c_[x[:, 0], y + 0.1 * x[:, 1]]):
        assert regressions.maximum_likelihood(regressions.logistic(y, w), design, 1) is None
    found = regressions.maximum_likelihood(regressions.logistic(y, w), np.c_[x, level], 1)
    without = regressions.maximum_likelihood(regressions.logistic(y, 1.0 * ~level), x, 1)
    np.testing.assert_allclose(found.values, without.values, atol=1e-5)
