import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mediencoder.cohort.dependence import effective_clusters
from mediencoder.inference.estimates import mean_covariance


def test_equal_clusters_give_the_variance_of_their_means():
    values, clusters = np.random.default_rng(0).normal(size=(60, 1)), np.arange(60) // 5
    variance = mean_covariance(values, np.ones(60), clusters).item()
    assert variance == pytest.approx(values.reshape(12, 5).mean(1).var(ddof=1) / 12)
    assert effective_clusters(np.ones(60), clusters) == 12


@given(st.lists(st.integers(1, 40), min_size=2, max_size=8))
def test_the_variance_is_unbiased_for_independent_subjects_in_clusters_of_any_sizes(sizes):
    n, clusters = sum(sizes), np.repeat(np.arange(len(sizes)), sizes)
    # The variance is a quadratic form, so its mean under unit noise is its sum over the unit vectors.
    assert np.trace(mean_covariance(np.eye(n), np.ones(n), clusters)) == pytest.approx(1 / n)


def test_an_interval_covers_when_one_cluster_holds_a_third_of_the_subjects():
    rng, clusters, weights = np.random.default_rng(0), np.arange(300).clip(100, None) // 4 - 25, np.ones(300)
    values = 0.3 * rng.normal(size=(50, 1000))[clusters] + rng.normal(size=(300, 1000))
    errors = np.sqrt(np.diag(mean_covariance(values, weights, clusters)))
    reach = stats.t.ppf(0.975, effective_clusters(weights, clusters) - 1) * errors
    assert np.mean(np.abs(values.mean(0)) < reach) > 0.92
