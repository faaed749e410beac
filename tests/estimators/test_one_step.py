from dataclasses import replace

import numpy as np
import pytest
import small_studies
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.dummy import DummyClassifier, DummyRegressor

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.estimator import Repeats
from mediencoder.estimators.one_step import influence_scores
from mediencoder.inference.estimates import combine
from mediencoder.inference.records import Predictions, Scored
from mediencoder.inference.repeats import splits_wanted

# X ~ N(0, 1), A ~ Bernoulli(expit(X/2)), M = X + 0.6·A + N(0, 1), Y = X + A + 2·M + A·M + N(0, 1).
TRUE_THETA = np.array([0.0, 1 + 3 * 0.6, 1.0, 2 * 0.6])  # θ00, θ11, θ10, θ01


def two(chance):
    return np.column_stack([1 - chance, chance])


def known_world(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(n)
    a = (rng.random(n) < expit(x / 2)).astype(int)
    m = x + 0.6 * a + rng.standard_normal(n)
    y = x + a + 2 * m + a * m + rng.standard_normal(n)
    cohort = Cohort(np.arange(n), a, y, Block.of(x[:, None]), Block.of(m[:, None]))
    truth = Predictions(
        propensity=two(expit(x / 2)),
        mediator_propensity=two(expit(x / 2 + 0.6 * (m - x) - 0.18)),
        outcome=np.column_stack([x + 2 * m, x + 1 + 3 * m]),
        nested=np.column_stack([3 * x, 4 * x + 2.8, 4 * x + 1, 3 * x + 1.2]),
        response=np.ones(n),
        residuals=np.zeros((n, 2)),
    )
    return cohort, truth, x, m


@given(st.integers(0, 10_000))
def test_scores_equal_the_published_formulas(seed):
    cohort, fit, *_ = known_world(20, seed)
    fit = replace(fit, nested=fit.nested + np.random.default_rng(seed).standard_normal((20, 4)))
    scores = influence_scores(cohort, fit).scores
    for i in range(20):
        a, y, pi, rho = cohort.treatment[i], cohort.outcome[i], fit.propensity[i, 1], fit.mediator_propensity[i, 1]
        (mu0, mu1), (m00, m11, mu10, mu01) = fit.outcome[i], fit.nested[i]
        pi2 = (1 - rho) / rho * pi / (1 - pi)
        longhand = [
            m00 + (1 - a) / (1 - pi) * (y - m00),
            m11 + a / pi * (y - m11),
            mu10 + a / pi * pi2 * (y - mu1) + (1 - a) / (1 - pi) * (mu1 - mu10),
            mu01 + (1 - a) / (1 - pi) / pi2 * (y - mu0) + a / pi * (mu0 - mu01),
        ]
        assert scores[i] == pytest.approx(longhand)


def spoil(fit, x, *names):
    wrong = {
        "propensity": two(expit(-x / 3)),
        "mediator_propensity": two(np.full(len(x), 0.4)),
        "outcome": np.column_stack([-x, 5 - x]),
        "nested": np.column_stack([x + 3] * 4),
    }
    return replace(fit, **{name: wrong[name] for name in names})


@pytest.mark.parametrize(
    "wrong", [("propensity", "mediator_propensity"), ("outcome", "nested"), ("mediator_propensity", "nested")]
)
def test_one_wrong_group_of_nuisances_leaves_the_estimate_right(wrong):
    cohort, truth, x, _ = known_world(400_000)
    assert influence_scores(cohort, spoil(truth, x, *wrong)).scores.mean(0) == pytest.approx(TRUE_THETA, abs=0.06)


def test_two_wrong_groups_do_not():
    cohort, truth, x, _ = known_world(50_000)
    theta = influence_scores(cohort, spoil(truth, x, "mediator_propensity", "outcome")).scores.mean(0)
    assert abs(theta[2] - TRUE_THETA[2]) > 0.5


def test_the_ridges_repair_learners_that_know_nothing():
    cohort, _, x, m = known_world(5000)
    data = {"covariates": x[:, None], "treatment": cohort.treatment, "mediators": m[:, None], "outcome": cohort.outcome}
    table = small_studies.fit(data, nuisance={"regressor": DummyRegressor(), "classifier": DummyClassifier()}).effects
    thetas = table.loc[["theta_00", "theta_11", "theta_10", "theta_01"]]
    assert small_studies.misses(thetas, TRUE_THETA).max() < 3
    assert thetas.std_error.max() < 0.1


def test_one_split_has_the_textbook_standard_error():
    cohort, truth, *_ = known_world(300)
    scored = influence_scores(cohort, truth)
    indirect, contrast = scored.scores[:, 1] - scored.scores[:, 2], np.array([0, 1, -1, 0])
    covariance = combine([scored], cohort.row_weights, None).covariance
    assert np.sqrt(contrast @ covariance @ contrast) == pytest.approx(indirect.std(ddof=1) / 300**0.5)


def test_splits_are_added_only_while_they_disagree():
    cohort, truth, *_ = known_world(300)
    scored, rng = influence_scores(cohort, truth), np.random.default_rng(0)
    noisy = [Scored(scored.scores + 3 * rng.standard_normal((300, 4)), scored.scores, scored.weights) for _ in range(2)]
    assert splits_wanted(cohort, [], Repeats(least=2)) == 2
    assert splits_wanted(cohort, [scored, scored], Repeats(least=2)) == 2
    assert splits_wanted(cohort, noisy, Repeats(least=2)) > 2
    assert splits_wanted(cohort, noisy, Repeats(least=2, most=3)) == 3
