"""What the known features leave of a block's columns, within one fold's fitting rows."""

from dataclasses import dataclass

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.representation.reduced import Side


@dataclass(frozen=True)
class Residualiser:
    """Takes an intercept and some features out of values, by weighted least squares on `rows`.

    Residuals have a row for each of `rows`, and carry the square root of the sampling weights.
    """

    rows: np.ndarray
    root_weights: np.ndarray
    basis: np.ndarray

    @classmethod
    def of(cls, cohort: Cohort, rows: np.ndarray, *features: np.ndarray) -> "Residualiser":
        root = np.sqrt(cohort.row_weights[rows] / cohort.row_weights[rows].mean())[:, None]
        return cls(rows, root, _span(root * np.column_stack([np.ones(cohort.n), *features])[rows]))

    @property
    def freedom(self) -> int:
        return max(len(self.rows) - self.basis.shape[1], 1)

    def adding(self, features: np.ndarray) -> "Residualiser":
        """The same with more features taken out."""
        return Residualiser(self.rows, self.root_weights, np.hstack([self.basis, _span(self(features))]))

    def reweighted(self, weights: np.ndarray) -> "Residualiser":
        """The same under other weights, one for each of `rows`."""
        root = np.sqrt(weights / weights.mean())[:, None]
        return Residualiser(self.rows, root, np.linalg.qr(self.basis * (root / self.root_weights))[0])

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Residuals of `values`, which has a row for every subject."""
        return self.again(values[self.rows] * self.root_weights.astype(values.dtype))

    def again(self, residuals: np.ndarray) -> np.ndarray:
        basis = self.basis.astype(residuals.dtype, copy=False)
        return residuals - basis @ (basis.T @ residuals)

    def spread(self, residuals: np.ndarray, n: int) -> np.ndarray:
        """The (n, k) array whose product with any column is the product of their residuals."""
        full = np.zeros((n, residuals.shape[1]))
        full[self.rows] = residuals * self.root_weights
        return full


def _span(values: np.ndarray) -> np.ndarray:
    """An orthonormal basis of columns that were about unit scale, less the directions that are only rounding."""
    energy, axes = np.linalg.eigh(values.T @ values)
    real = energy > 1e-8 * len(values)
    return values @ (axes[:, real] / np.sqrt(energy[real]))


def standard_outcome(cohort: Cohort, rows: np.ndarray) -> np.ndarray:
    """The outcome with mean 0 and variance 1 on `rows`, so that single precision suits any units: (n, 1)."""
    return np.nan_to_num(cohort.outcome - cohort.outcome[rows].mean())[:, None] / (cohort.outcome[rows].std() or 1)


def noise_gain(side: Side) -> np.ndarray:
    """Factors, with mean square 1, that give the standardised columns equal leftover variance: (width, 1)."""
    return (side.columns.spread / side.reduction.scale)[:, None]


def leftover_columns(side: Side, chosen: tuple[int, ...]) -> np.ndarray:
    """Those columns less what the block's scores predict, with variance 1: (n, len(chosen))."""
    if not chosen:
        return np.empty((side.columns.shape[0], 0))
    columns = side.columns.columns(np.array(chosen)).astype(float)
    left = columns - side.summary @ np.linalg.lstsq(side.summary, columns, rcond=None)[0]
    return left / np.maximum(left.std(0), 1e-6)
