import numpy as np
import pytest
from scipy.linalg import subspace_angles
from sklearn.decomposition import PCA

from mediencoder.cohort.matrix.block import Block
from mediencoder.config.estimator import Spectral
from mediencoder.representation.unsupervised import slabs
from mediencoder.representation.unsupervised.slabs import Standardised
from mediencoder.representation.unsupervised.spectral import components_for, reduce


def factor_block(n=300, width=700, factors=4, seed=0):
    rng = np.random.default_rng(seed)
    hidden = rng.standard_normal((n, factors))
    noise = rng.standard_normal((n, width)) * rng.uniform(0.5, 3, width)
    return hidden - hidden.mean(0), 50 + (hidden @ rng.standard_normal((factors, width)) + noise)


@pytest.mark.parametrize("factors", [2, 9])
def test_the_scores_are_the_factors_despite_unequal_noise(factors):
    hidden, values = factor_block(factors=factors)
    reduction = reduce(Standardised(Block.of(values)), Spectral(), 1, None)
    assert factors <= reduction.scores.shape[1] <= factors + 1
    assert subspace_angles(hidden, reduction.scores).max() < 0.12
    assert (values - reduction.centre) / reduction.scale @ reduction.axes == pytest.approx(reduction.scores, abs=1e-3)


def test_copies_within_clusters_are_not_taken_for_structure():
    values = np.repeat(factor_block(n=150)[1], 4, axis=0)
    assert reduce(Standardised(Block.of(values)), Spectral(), 1, np.arange(600) // 4).scores.shape[1] <= 5


def test_threads_and_streaming_change_no_number(monkeypatch):
    block = Block.of(factor_block()[1])
    monkeypatch.setattr(slabs, "SLAB_CELLS", 1)
    cached = reduce(Standardised(block), Spectral(), 4, None).scores
    monkeypatch.setattr(slabs, "CACHED_CELLS", 0)
    assert np.array_equal(reduce(Standardised(block, threads=2), Spectral(), 4, None).scores, cached)


def test_a_block_of_low_rank_gives_only_its_own_components():
    values = np.tile(np.random.default_rng(0).standard_normal((200, 3)), 30)
    assert reduce(Standardised(Block.of(values)), Spectral(), 7, None).scores.shape[1] == 3


@pytest.mark.parametrize("width", [40, 400])
def test_a_width_by_share_of_variance_matches_scikit_learn(width):
    values = factor_block(n=100, width=width)[1]
    expected = PCA(0.8, svd_solver="full").fit((values - values.mean(0)) / values.std(0)).n_components_
    assert components_for(Standardised(Block.of(values)), 0.8) == expected
