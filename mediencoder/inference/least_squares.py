"""Weighted least squares for many columns at once, with sandwich variances.

Rows are multiplied by the root of their weight throughout, so that plain projections are weighted ones. In matched
sets, every slope is within sets.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.dependence import effective_clusters
from mediencoder.cohort.matrix.within import within_sets

EXHAUSTED = 1e-7
"""A standardised column with less variance left than this holds only rounding error."""


def basis_of(values: np.ndarray, n: int | None = None, least: float = EXHAUSTED) -> np.ndarray:
    """Orthonormal columns that span `values`, which are, or stand for, `n` rows of about unit variance or none."""
    axes, sizes, _ = np.linalg.svd(values, full_matrices=False)
    return axes[:, sizes**2 > least * (n or len(values))]


def without(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    explained = basis @ (basis.T @ values)
    return np.subtract(values, explained, out=explained)


def squares(values: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", values, values)


def partial(gram: np.ndarray, given: list[int], n: int) -> np.ndarray:
    """The cross-products that the columns `given` leave of all the columns of `gram`."""
    energy, axes = np.linalg.eigh(gram[np.ix_(given, given)])
    real = energy > EXHAUSTED * n
    explained = gram[:, given] @ (axes[:, real] / np.sqrt(energy[real]))
    return gram - explained @ explained.T


@dataclass(frozen=True)
class Sample:
    """The subjects with an outcome."""

    rows: np.ndarray | slice
    root: np.ndarray
    clusters: np.ndarray | None
    sets: np.ndarray | None
    free: int
    """Rows, less the means of matched sets."""
    most_dof: float

    @classmethod
    def of(cls, cohort: Cohort) -> "Sample":
        rows = slice(None) if cohort.observed.all() else cohort.observed
        weights = cohort.row_weights[rows] / cohort.row_weights[rows].mean()
        sets, clusters = (
            None if labels is None else np.unique(labels[rows], return_inverse=True)[1]
            for labels in (cohort.matched, cohort.matched if cohort.clusters is None else cohort.clusters)
        )
        free = len(weights) - (0 if sets is None else sets.max() + 1)
        units = len(weights) if clusters is None else effective_clusters(weights, clusters)
        return cls(rows, np.sqrt(weights), clusters, sets, free, units - 1)

    @property
    def n(self) -> int:
        return len(self.root)

    @property
    def units(self) -> int:
        """The number of clusters, or of subjects."""
        return self.n if self.clusters is None else int(self.clusters.max()) + 1

    def dof(self, fitted: int) -> float:
        return max(min(self.free - fitted, self.most_dof), 1)

    def inflation(self, fitted: int) -> float:
        """By how much a sandwich of the residuals of so many regressors falls short."""
        return self.units / max(self.units - 1, 1) * self.free / max(self.free - fitted, 1)

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Columns on these rows, less the means of any sets, times the root of the weights."""
        return within_sets(values, self.sets, self.root**2) * self.root[:, None]

    def rooted(self, values: np.ndarray) -> np.ndarray:
        """The same for columns on all the cohort's rows."""
        return self.centred(values[self.rows])

    def standardised(self, values: np.ndarray) -> np.ndarray:
        """The same for the columns brought to weighted mean 0 and variance 1 over all these rows."""
        values, root = values[self.rows], self.root.astype(values.dtype)
        values = values - root**2 @ values / len(root)
        spread = np.sqrt(root**2 @ np.square(values) / len(root))
        values = within_sets(values, self.sets, root**2)
        values /= np.where(spread > 0, spread, np.inf)
        values *= root[:, None]
        return values

    def summed(self, direction: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Each cluster's, or subject's, part in the product of `direction` with each column."""
        if self.clusters is None:
            return direction[:, None] * columns
        return sparse.csr_array((direction, (self.clusters, np.arange(self.n)))) @ columns

    def variances(self, direction: np.ndarray, residuals: np.ndarray, fitted: int) -> np.ndarray:
        """Of the product of `direction` with each column, given its `residuals`; infinite where none are left."""
        left, variance = np.array([np.ones_like(direction), direction**2]) @ np.square(residuals)
        if self.clusters is not None:
            variance = squares(self.summed(direction, residuals))
        variance = (variance - (direction @ residuals) ** 2 / self.units).astype(float) * self.inflation(fitted)
        # The sandwich alone is far too small for a column that is 0 in nearly everyone.
        plain = np.sum((direction * self.root) ** 2) * left / max(self.free - fitted, 1)
        variance = np.maximum(variance, plain)
        return np.where((left > EXHAUSTED * self.n) & (variance > 0), variance, np.inf)

    def slopes(self, outcome: np.ndarray, columns: np.ndarray, fitted: int) -> np.ndarray:
        """Each column's slope, and its variance if it were 0: (2, columns). All are free of `fitted` regressors."""
        left = squares(columns).astype(float).clip(EXHAUSTED * self.n)
        variance = self.variances(outcome, columns, fitted)
        return np.array([outcome @ columns / left * np.isfinite(variance), variance / left**2])

    def slope_variances(self, outcome: np.ndarray, columns: np.ndarray, fitted: int) -> np.ndarray:
        """The variance of the same slopes as they are, which is the smaller one for a column that acts."""
        left = squares(columns).clip(EXHAUSTED * self.n)
        residuals = outcome[:, None] - columns * (outcome @ columns / left)
        sandwich = squares(self.summed(np.ones(self.n), columns * residuals)) * self.inflation(fitted + 1)
        plain = self.root**2 @ np.square(columns) * squares(residuals) / max(self.free - fitted - 1, 1)
        return np.where(left > EXHAUSTED * self.n, np.maximum(sandwich, plain) / left**2, np.inf)
