"""Without penalties, every θ is one least-squares regression imputed into another."""

from dataclasses import replace

import numpy as np
import pytest
from small_studies import cohort_of

from mediencoder.cohort.cohort import Dose
from mediencoder.config.loading import settings_from
from mediencoder.estimators import balancing
from mediencoder.estimators.interface import Problem
from mediencoder.features.building import Features
from mediencoder.features.selection import SelectedColumns, Selection
from mediencoder.features.terms import terms_of
from mediencoder.inference.estimates import combine
from mediencoder.inference.records import pairs_of
from mediencoder.nuisance import empirical_bayes
from mediencoder.questions import layers
from mediencoder.questions.asking import question_of
from mediencoder.representation.first_stage import Split

N = 240
RNG = np.random.default_rng(0)
X, SETS, WEIGHTS = RNG.normal(size=(N, 2)), np.arange(N) // 4, np.tile([0.5, 0.8, 1.7], N // 3)
DOSE = 10 + 3 * (X[:, 0] + RNG.gamma(4, 0.7, N))
M = 0.2 * DOSE[:, None] + X[:, 1:] + RNG.normal(size=(N, 3)).cumsum(1)
Y = 0.1 * DOSE * (1 + M[:, 0]) + M.sum(1) + X.sum(1) + RNG.normal(size=N // 4)[SETS] + RNG.normal(size=N)
HALVES = 1 * (np.median(DOSE) < DOSE)
SETTINGS = settings_from({})


@pytest.fixture(autouse=True)
def least_squares_alone(monkeypatch):
    """Weighted least squares is the longhand answer, before the correction that test_case_control.py checks."""
    monkeypatch.setattr(balancing, "jackknife_correction", lambda *_: 0.0)
    monkeypatch.setattr(empirical_bayes, "penalties", lambda gram, *_: np.full(len(gram), 1e-7))
    monkeypatch.setattr(empirical_bayes, "cautious", lambda gram, ridge, groups: ridge)


def scores_of(cohort, blocks=(M,), varies=True, bends=False):
    """The scores with the first 1, 2, ... blocks of mediators."""
    question = question_of(cohort)
    if not bends:
        seen, *worlds = (
            replace(world, splines=world.splines[:, :0])
            for world in (question.treatments.seen, *question.treatments.worlds)
        )
        question = replace(question, treatments=replace(question.treatments, seen=seen, worlds=worlds))
    terms = [terms_of(("block", values), linear=True, varies=varies) for values in (X, *blocks)]
    features = Features(terms, [SelectedColumns(Selection(), X[:, :0])] * len(terms))
    estimator = balancing.Balancing(Problem(Split("split", 0, cohort, [], [], []), question, features, SETTINGS))
    return estimator.solve(cohort.outcome).by_depth


def thetas(scored, cohort):
    return np.average(scored.scores, axis=0, weights=cohort.row_weights)


def least_squares(features, target, weights):
    root = np.sqrt(weights)
    return np.linalg.lstsq(features * root[:, None], target * root, rcond=None)[0]


def imputed(cohort, a, b, mediators=M, outcome=None):
    """θ(a, b), by separate regressions in each arm."""
    before, both = np.column_stack([np.ones(N), X]), np.column_stack([np.ones(N), X, mediators])
    weights, outcome = cohort.row_weights, cohort.outcome if outcome is None else outcome
    mean = both @ least_squares(both, outcome, weights * (cohort.treatment == a))
    return np.average(before @ least_squares(before, mean, weights * (cohort.treatment == b)), weights=weights)


def arms_of(count, **parts):
    arms = np.digitize(DOSE + 6 * np.sin(np.arange(N)), np.quantile(DOSE, np.arange(1, count) / count))
    return cohort_of(arms, Y, X, M, levels=tuple(map(str, range(count))), **parts)


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
@pytest.mark.parametrize("count", [2, 3])
def test_arms(count, weights):
    cohort = arms_of(count, weights=weights)
    (scored,), expected = scores_of(cohort), [imputed(cohort, *pair) for pair in pairs_of(count)]
    assert thetas(scored, cohort) == pytest.approx(expected, abs=1e-4)
    assert Y * cohort.row_weights @ scored.weights.cross / N == pytest.approx(expected, abs=1e-4)


def test_the_direct_effect_s_error_is_the_jackknife_sandwich_of_least_squares():
    cohort = arms_of(2)
    features = np.column_stack([cohort.treatment, np.ones(N), X, M])
    bread = np.linalg.pinv(features)
    held_out = (Y - features @ bread @ Y) / (1 - np.diag(features @ bread))
    covariance, direct = combine(scores_of(cohort, varies=False), np.ones(N), None).covariance, np.array([-1, 0, 1, 0])
    assert np.sqrt(direct @ covariance @ direct) == pytest.approx(np.linalg.norm(bread[0] * held_out), rel=0.01)


def test_a_layer_s_share_is_what_the_cross_world_mean_loses_when_it_joins():
    cohort = arms_of(3)
    shares = layers.shares(scores_of(cohort, np.hsplit(M, 3)), 3)
    both = np.column_stack([np.ones(N), X, M])
    for arm in (1, 2):
        mean = both @ least_squares(both, Y, 1.0 * (cohort.treatment == arm))
        ladder = [imputed(cohort, arm, arm), *(imputed(cohort, arm, 0, M[:, :k], mean) for k in (1, 2, 3))]
        own, cross = (pairs_of(3).index(pair) for pair in ((arm, arm), (arm, 0)))
        found = [thetas(share, cohort)[own] - thetas(share, cohort)[cross] for share in shares]
        assert found == pytest.approx(-np.diff(ladder), abs=1e-4)


@pytest.mark.parametrize("shift", [None, 2.0, -0.5])
def test_a_dose_s_slope_and_shift(shift):
    cohort = cohort_of(HALVES, Y, X, M, dose=Dose(DOSE, shift), weights=WEIGHTS)

    def features(dose, *blocks):
        values = np.column_stack([np.ones(N), *blocks])
        return np.hstack([values, values * dose[:, None]])

    def moved(target, *blocks):
        slopes = least_squares(features(DOSE, *blocks), target, WEIGHTS)
        return WEIGHTS @ (features(DOSE + (shift or 1), *blocks) - features(DOSE, *blocks)) @ slopes / N

    mean = features(DOSE, X, M) @ least_squares(features(DOSE, X, M), Y, WEIGHTS)
    seen, total, direct, _ = thetas(scores_of(cohort)[0], cohort)
    expected = WEIGHTS @ mean / N, moved(mean, X), moved(Y, X, M)
    assert (seen, total - seen, direct - seen) == pytest.approx(expected, abs=1e-4)


def test_the_slope_is_the_limit_of_a_small_shift_where_the_response_bends():
    cohort = cohort_of(HALVES, Y + 3 * np.sin(DOSE / 3), X, M, dose=Dose(DOSE))
    slope, shift = (scores_of(replace(cohort, dose=Dose(DOSE, by)), bends=True)[0].scores for by in (None, 1e-4))
    assert slope[:, 1:3] - slope[:, :1] == pytest.approx((shift[:, 1:3] - shift[:, :1]) / 1e-4, abs=0.01)


@pytest.mark.parametrize("dose", [None, Dose(DOSE)], ids=["arms", "dose"])
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
def test_matched_sets_give_least_squares_with_a_level_for_each(dose, weights):
    cohort = cohort_of(HALVES, Y, X, M, dose=dose, matched=SETS, clusters=SETS, weights=weights)
    known = np.column_stack([DOSE if dose else HALVES, np.eye(N // 4)[SETS], X])
    expected = [least_squares(features, Y, cohort.row_weights)[0] for features in (known, np.hstack([known, M]))]
    seen, total, direct, _ = thetas(scores_of(cohort, varies=False)[0], cohort)
    assert [total - seen, direct - seen] == pytest.approx(expected, abs=1e-4)
