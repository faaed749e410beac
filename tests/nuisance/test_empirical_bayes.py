import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.linear_model import BayesianRidge

from mediencoder.errors import FitError
from mediencoder.nuisance import empirical_bayes

N = 200
GROUPS = np.repeat([1, 2, 3], [4, 12, 8])


def problem(spreads, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(N, len(GROUPS))) + 0.5 * rng.normal(size=(N, 1))
    y = x @ (rng.normal(size=len(GROUPS)) * np.array(spreads)[GROUPS - 1]) + rng.normal(size=N)
    return x - x.mean(0), y - y.mean()


def penalties(x, y, groups=GROUPS, **options):
    return empirical_bayes.penalties(x.T @ x, x.T @ y, groups, y @ y, N, **options)


def deviance(x, y, penalty, noise=None):
    """−2 log of the marginal likelihood, at the best noise variance unless one is given."""
    covariance = np.eye(N) + x / penalty @ x.T
    squares = y @ np.linalg.solve(covariance, y)
    return np.linalg.slogdet(covariance)[1] + (N * np.log(squares) if noise is None else squares / noise)


@pytest.mark.parametrize("noise", [None, 1])
@pytest.mark.parametrize("spreads", [(1, 0.3, 0.15), (0.5, 0, 0.2), (0, 0, 0)])
def test_the_penalties_come_close_to_the_maximum_of_the_marginal_likelihood(spreads, noise):
    x, y = problem(spreads)
    found = empirical_bayes.penalties(x.T @ x, x.T @ y, GROUPS, None if noise else y @ y, N)
    best = minimize(lambda logs: deviance(x, y, np.exp(logs)[GROUPS - 1], noise), np.full(3, 3), bounds=[(-5, 14)] * 3)
    assert deviance(x, y, found, noise) < best.fun + 0.5
    acting = np.array(spreads)[GROUPS - 1] > 0
    assert found[acting] == pytest.approx(np.exp(best.x)[GROUPS - 1][acting], rel=0.1)


def test_one_group_is_bayesian_ridge():
    x, y = problem((0.1, 0.1, 0.1))
    model = BayesianRidge(fit_intercept=False).fit(x, y)
    assert penalties(x, y, np.ones_like(GROUPS)) == pytest.approx(model.lambda_ / model.alpha_, rel=0.02)


def test_an_idle_group_is_switched_off_and_group_0_is_free():
    x, y = problem((1, 0, 1))
    found = penalties(x, y, np.where(GROUPS == 3, 0, GROUPS))
    assert found[-1] < 1e-6
    assert found[0] < 10 < N < found[GROUPS == 2][0]


def test_the_target_s_units_do_not_matter_and_a_design_effect_shrinks_more():
    x, y = problem((1, 0.3, 0.15))
    for unit in (1e-9, 1e9):
        assert penalties(x, y * unit) == pytest.approx(penalties(x, y))
    assert (penalties(x, y, inflation=3) > 2.5 * penalties(x, y)).all()


def test_a_cautious_penalty_adds_standard_errors_to_each_group_s_variance():
    x, y = problem((1, 0, 0.15))
    ridge = penalties(x, y)
    precision = np.linalg.inv(np.eye(N) + x / ridge @ x.T)
    information = np.array([np.square(x[:, g == GROUPS].T @ precision @ x[:, g == GROUPS]).sum() / 2 for g in GROUPS])
    lowered = empirical_bayes.cautious(x.T @ x, ridge, GROUPS)
    assert 1 / lowered == pytest.approx(1 / ridge + empirical_bayes.CAUTION * information**-0.5, rel=1e-3)


def test_a_matrix_that_cannot_be_solved_is_a_fit_error():
    with pytest.raises(FitError, match="could not be solved"):
        empirical_bayes.inverse_root(np.array([[1.0, 2], [2, 1]]), np.zeros(2))
