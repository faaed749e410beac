from dataclasses import replace

import numpy as np
import pytest
from mediencoder.inference.calibration import Balanced, calibrated_scores
from scipy.special import ndtr

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.estimator import Calibration
from mediencoder.inference.records import Predictions

# A randomised treatment does nothing, and Y = 1 where X1 + N(0, 1) > 2, so every θ is the prevalence.
PREVALENCE = ndtr(-(2**0.5))


def case_control(seed, n=300):
    rng = np.random.default_rng(seed)
    pool = rng.standard_normal(20 * n)
    ill = pool + rng.standard_normal(len(pool)) > 2
    x = np.column_stack([np.r_[pool[ill][: n // 2], pool[~ill][: n // 2]], rng.standard_normal((n, 9))])
    weights = 2 * np.repeat([PREVALENCE, 1 - PREVALENCE], n // 2)
    outcome, mediators = np.repeat([1.0, 0.0], n // 2), rng.standard_normal((n, 5))
    return Cohort(np.arange(n), rng.integers(2, size=n), outcome, Block.of(x), Block.of(mediators), weights=weights)


def scored_of(cohort, penalty=20.0):
    x, m = cohort.covariates.columns().astype(float), cohort.mediators.columns().astype(float)
    risk, even = ndtr(x[:, :1] - 2), np.full((cohort.n, 2), 0.5)
    truth = Predictions(even, even, np.tile(risk, 2), np.tile(risk, 4), np.ones(cohort.n))
    features = Balanced.of(x), Balanced.of(m)
    return calibrated_scores(cohort, [truth], np.zeros(cohort.n, int), *features, Calibration(penalty=penalty))


def theta_of(cohort, **options):
    return np.average(scored_of(cohort, **options).scores, axis=0, weights=cohort.row_weights)


def test_a_case_control_sample_gives_the_population_s_risks():
    thetas = np.array([theta_of(case_control(seed)) for seed in range(200)])
    # With 15 features on 75 controls an arm, a second-order error remains. The tilted weights alone are 15% off.
    assert thetas.mean(0) == pytest.approx(PREVALENCE, rel=0.08)


def test_weights_that_hardly_vary_hardly_matter():
    cohort = replace(case_control(0), weights=None)
    nearly_equal = replace(cohort, weights=1 + 1e-6 * (2 * cohort.outcome - 1))
    assert theta_of(nearly_equal) == pytest.approx(theta_of(cohort), abs=1e-5)


def test_copies_in_a_cluster_are_corrected_as_one_subject():
    cohort = case_control(0)
    copies = replace(cohort, clusters=np.arange(cohort.n)).take(np.repeat(np.arange(cohort.n), 3))
    assert theta_of(copies, penalty=60.0) == pytest.approx(theta_of(cohort), abs=1e-6)
