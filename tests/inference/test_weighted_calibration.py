from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from mediencoder.config.settings import Calibration
from mediencoder.data.block import Block
from mediencoder.data.study import Study
from mediencoder.inference.calibration import Balanced, calibrated_scores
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
    return Study(np.arange(n), rng.integers(2, size=n), outcome, Block.of(x), Block.of(mediators), weights=weights)


def scored_of(study, penalty=20.0):
    x, m = study.covariates.columns().astype(float), study.mediators.columns().astype(float)
    risk, even = ndtr(x[:, :1] - 2), np.full((study.n, 2), 0.5)
    truth = Predictions(even, even, np.tile(risk, 2), np.tile(risk, 4), np.ones(study.n))
    features = Balanced.of(x), Balanced.of(m)
    return calibrated_scores(study, [truth], np.zeros(study.n, int), *features, Calibration(penalty=penalty))


def theta_of(study, **options):
    return np.average(scored_of(study, **options).scores, axis=0, weights=study.row_weights)


def test_a_case_control_sample_gives_the_population_s_risks():
    thetas = np.array([theta_of(case_control(seed)) for seed in range(200)])
    # With 15 features on 75 controls an arm, a second-order error remains. The tilted weights alone are 15% off.
    assert thetas.mean(0) == pytest.approx(PREVALENCE, rel=0.08)


def test_weights_that_hardly_vary_hardly_matter():
    study = replace(case_control(0), weights=None)
    nearly_equal = replace(study, weights=1 + 1e-6 * (2 * study.outcome - 1))
    assert theta_of(nearly_equal) == pytest.approx(theta_of(study), abs=1e-5)


def test_copies_in_a_cluster_are_corrected_as_one_subject():
    study = case_control(0)
    copies = replace(study, clusters=np.arange(study.n)).take(np.repeat(np.arange(study.n), 3))
    assert theta_of(copies, penalty=60.0) == pytest.approx(theta_of(study), abs=1e-6)
