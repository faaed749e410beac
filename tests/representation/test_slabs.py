import numpy as np
import pytest

from mediencoder.cohort.matrix.block import Block
from mediencoder.representation.unsupervised import slabs, spectral


@pytest.mark.parametrize("cached", [True, False])
@pytest.mark.parametrize("mean", [0, 25, 10_000])
def test_products_are_those_of_the_standardised_matrix(monkeypatch, cached, mean):
    monkeypatch.setattr(slabs, "SLAB_CELLS", 1)
    monkeypatch.setattr(slabs, "CACHED_CELLS", 10**9 * cached)
    rng = np.random.default_rng(0)
    values = ((rng.standard_normal((300, 600)) + mean) * rng.lognormal(0, 3, 600)).astype(np.float32)
    z = (values - values.mean(0, dtype=float)) / values.std(0, dtype=float)
    rows, coefficients, gain = rng.standard_normal((300, 3)) + 1, rng.standard_normal((600, 3)), rng.random(600)

    def products(threads):
        block = slabs.Standardised(Block.of(values), threads)
        return block.correlate(rows), block.combine(coefficients), block.gram_times(rows, gain)

    expected = z.T @ rows, z @ coefficients, (z * gain**2) @ (z.T @ rows)
    for one, two, longhand in zip(products(1), products(2), expected, strict=True):
        np.testing.assert_array_equal(one, two)
        np.testing.assert_allclose(one, longhand, atol=1e-4 * np.abs(longhand).max())


@pytest.mark.parametrize("smallest", [1, 1e-4, 1e-7, 0])
def test_a_basis_is_orthonormal_however_close_its_columns(smallest):
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((200, 6)) * [1, 1, 1, 1, 1, smallest] @ rng.standard_normal((6, 6))
    basis = spectral._orthonormal(columns)
    np.testing.assert_allclose(basis.T @ basis, np.eye(6), atol=1e-6)
    np.testing.assert_allclose(basis @ np.triu(basis.T @ columns), columns, atol=1e-5)
