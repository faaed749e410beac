from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.loading import settings_from
from mediencoder.runs.bootstrap import bootstrap, resample
from mediencoder.runs.resuming import ResumingRunner

NO_NETWORKS = {"representation": {"method": "none"}, "nuisance": {"ensemble": 0}}


def trial(n, treated):
    rng = np.random.default_rng(0)
    treatment = (np.arange(n) < treated).astype(int)
    mediator = treatment + rng.normal(size=n)
    outcome = mediator + treatment + rng.normal(size=n)
    blocks = Block.of(rng.normal(size=(n, 2))), Block.of(mediator[:, None])
    return Cohort(np.arange(n).astype(str), treatment, outcome, *blocks)


@given(st.integers(0, 1000), st.sampled_from([1, 4]))
def test_clusters_are_drawn_whole_and_their_copies_share_a_number(seed, size):
    cohort = replace(trial(40, 20), clusters=None if size == 1 else np.arange(40) // size)
    sample = resample(cohort, np.random.default_rng(seed))
    original = sample.ids.astype(int)
    assert sample.n == 40
    assert np.array_equal(sample.clusters[:, None] == sample.clusters, original[:, None] // size == original // size)
    assert np.ptp(np.bincount(original, minlength=40).reshape(-1, size), axis=1).max() == 0


def test_the_spread_is_that_of_a_difference_in_means_and_resuming_changes_nothing(tmp_path):
    cohort = trial(300, 150)
    few, many = (settings_from({**NO_NETWORKS, "bootstrap": {"resamples": count}}) for count in (3, 30))
    first = bootstrap(cohort, few, ResumingRunner(1))
    bootstrap(cohort, few, ResumingRunner(2, tmp_path))
    thetas = bootstrap(cohort, many, ResumingRunner(2, tmp_path))
    assert np.array_equal(thetas[:3], first)
    treated, control = cohort.outcome[:150], cohort.outcome[150:]
    error = np.sqrt((treated.var() + control.var()) / 150)
    total = thetas[:, 1] - thetas[:, 0]
    assert total.std() == pytest.approx(error, rel=0.35)
    assert total.mean() == pytest.approx(treated.mean() - control.mean(), abs=error)


def test_a_resample_that_cannot_be_fitted_is_kept_as_a_failure():
    thetas = bootstrap(trial(40, 2), settings_from({**NO_NETWORKS, "bootstrap": {"resamples": 2}}), ResumingRunner(1))
    assert thetas.shape == (2, 4)
    assert np.isnan(thetas).all()
