from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mediencoder.config.estimator import Calibration
from mediencoder.estimators.balancing import riesz_representers
from mediencoder.features.design_matrix import DesignMatrix
from mediencoder.features.terms import terms_of
from mediencoder.nuisance.ridge import Ridge
from mediencoder.questions.question import World
from mediencoder.questions.rows import Rows

N = 90
SEEDS = st.integers(0, 10_000)
SETS = np.arange(N) // 3
UNEQUAL = np.repeat(np.arange(18), [1, 2, 3, 4, 5, 15] * 3)


def world(treatment):
    return World(np.broadcast_to(treatment, N)[:, None] * 1.0, np.empty((N, 0)))


class Problem:
    """A ridge on a treatment, three slopes that may vary with it and four that don't, with its longhand twin."""

    def __init__(self, seed, weighted=False, clusters=None, sets=None, known=slice(None), **settings):
        rng = np.random.default_rng(seed)
        x, self.weights = rng.normal(size=(N, 7)), np.zeros(N)
        self.weights[known] = (rng.uniform(0.5, 1.5, N) if weighted else np.ones(N))[known]
        self.a = 1.0 * (x[:, 0] + 2 * rng.normal(size=N) > 0)
        self.y = self.a * (1 + x[:, 1]) + x[:, 0] + 0.3 * x[:, 5] + rng.normal(size=N)
        self.terms = terms_of(("near", x[:, :3]), linear=True, varies=True) + terms_of(("far", x[:, 3:]))
        self.levels = np.ones((N, 1)) if sets is None else np.eye(sets.max() + 1)[sets]
        design = DesignMatrix([self.terms], world(self.a), Rows(self.weights, clusters, sets))
        self.ridge = Ridge(design, design.depth == 0, self.y, Calibration(**{"max_leverage": 0.999} | settings))

    def features(self, a):
        a, (near, far) = np.broadcast_to(a, N)[:, None], (term.values for term in self.terms)
        return np.hstack([self.levels, a, near, far, a * near])

    def predict(self, a, rows=slice(None)):
        features, weights = self.features(self.a)[rows], self.weights[rows]
        penalty = np.diag(np.r_[np.full(self.levels.shape[1], 1e-9), self.ridge.penalties])
        slopes = np.linalg.solve(features.T * weights @ features + penalty, features.T * weights @ self.y[rows])
        return self.features(a) @ slopes


@given(SEEDS, st.booleans(), st.sampled_from([None, SETS]))
def test_predictions_in_any_world_are_those_of_a_longhand_solve(seed, weighted, sets):
    problem = Problem(seed, weighted, sets, sets)
    fit = problem.ridge.fit(problem.y)
    assert fit.residual == pytest.approx(problem.y - problem.predict(problem.a), abs=1e-6)
    for a in (0, 1):
        assert fit.at(world(a)) == pytest.approx(problem.predict(a), abs=1e-6)


def test_subjects_without_weight_are_predicted_and_not_learned_from():
    problem = Problem(0, known=slice(60))
    fit = problem.ridge.fit(np.where(np.arange(N) < 60, problem.y, np.nan))
    assert fit.fitted == pytest.approx(problem.predict(problem.a, slice(60)), abs=1e-6)
    assert not fit.residual[60:].any()
    assert not fit.held_out[60:].any()


@pytest.mark.parametrize("weighted", [False, True])
def test_held_out_residuals_are_those_of_refits_without_each_subject(weighted):
    problem = Problem(1, weighted)
    refits = [problem.predict(problem.a, np.arange(N) != i)[i] for i in range(N)]
    assert problem.ridge.fit(problem.y).held_out == pytest.approx(problem.y - refits, abs=1e-6)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("clusters", [SETS, UNEQUAL, UNEQUAL[np.arange(N) * 7 % N]], ids=["even", "uneven", "mixed"])
def test_held_out_residuals_are_those_of_refits_without_each_cluster_but_for_the_level(clusters, weighted):
    problem = Problem(2, weighted, clusters)
    fit, weights = problem.ridge.fit(problem.y), problem.weights
    features, y = (v - np.average(v, 0, weights) for v in (problem.features(problem.a)[:, 1:], problem.y))
    for cluster in np.unique(clusters):
        weighted_features = features.T * weights * (clusters != cluster)
        slopes = np.linalg.solve(weighted_features @ features + np.diag(problem.ridge.penalties), weighted_features @ y)
        assert fit.held_out[clusters == cluster] == pytest.approx(
            (y - features @ slopes)[clusters == cluster], abs=1e-4
        )


def test_with_sets_a_held_out_residual_is_the_contrast_that_the_other_sets_leave():
    problem = Problem(3, clusters=SETS, sets=SETS)
    left = np.array([(problem.y - problem.predict(problem.a, k != SETS))[k == SETS] for k in range(N // 3)])
    assert problem.ridge.fit(problem.y).held_out == pytest.approx((left.T - left.mean(1)).T.ravel(), abs=1e-4)


@given(SEEDS, st.booleans(), st.sampled_from([None, SETS]))
def test_the_whole_weights_give_the_mean_prediction_plus_its_correction_for_any_target(seed, weighted, sets):
    problem = Problem(seed, weighted, sets, sets)
    mass, target = problem.weights / problem.weights.sum(), np.random.default_rng([seed, 1]).normal(size=N)
    balance, fit = riesz_representers(problem.ridge, [world(1)], mass)[0], problem.ridge.fit(target)
    assert balance.whole @ target == pytest.approx(mass @ fit.at(world(1)) + balance.correcting @ fit.residual)
    assert (balance.whole.sum(), balance.correcting.sum()) == pytest.approx((1, 1))
    assert balance.whole @ problem.a == pytest.approx(1)
    assert balance.whole @ problem.levels == pytest.approx(mass @ problem.levels)


@given(SEEDS)
def test_linear_features_are_balanced_even_where_the_outcome_ignores_them(seed):
    problem = Problem(seed)
    design, near = problem.ridge.design, problem.terms[0].values
    idle, mass = np.random.default_rng([seed, 1]).normal(size=N), np.full(N, 1 / N)
    before = near[problem.a == 1].mean(0) - near[problem.a == 0].mean(0)
    for settings, share in ((Calibration(), 0.1), (Calibration(penalty=1e-6), 1e-4)):
        ridge = Ridge(design, design.depth == 0, idle, settings)
        after = (
            riesz_representers(ridge, [world(1)], mass)[0].whole - riesz_representers(ridge, [world(0)], mass)[0].whole
        ) @ near
        assert np.linalg.norm(after) < share * np.linalg.norm(before)


def test_a_constant_target_is_fitted_exactly():
    design = Problem(0).ridge.design
    fit = Ridge(design, design.depth == 0, np.full(N, 2.0), Calibration()).fit(np.full(N, 2.0))
    assert fit.at(world(1)) == pytest.approx(2)


def test_copies_in_a_cluster_are_penalised_as_one_subject():
    problem, rows = Problem(4), np.repeat(np.arange(N), 5)
    terms = [replace(term, values=term.values[rows]) for term in problem.terms]
    design = DesignMatrix([terms], World(problem.a[rows, None], np.empty((5 * N, 0))), Rows(np.ones(5 * N), rows))
    copies = Ridge(design, design.depth == 0, problem.y[rows], Calibration()).fit(problem.y[rows])
    assert copies.fitted[::5] == pytest.approx(problem.ridge.fit(problem.y).fitted, abs=0.1)
