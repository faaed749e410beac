"""How the subjects count in a regression: their weights, their clusters, and the sets with a level of their own."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

ROWS_AT_ONCE = 8192


@dataclass(frozen=True)
class Rows:
    """Each array has an entry for every subject."""

    weights: np.ndarray
    """Sampling weights with a mean of about 1; 0 for a subject who is predicted but not learned from."""
    clusters: np.ndarray | None = None
    sets: np.ndarray | None = None
    """Set numbers. Without them, everyone shares one level, which is the intercept."""

    @functools.cached_property
    def _averaging(self) -> sparse.csr_array:
        sets = np.zeros(len(self.weights), int) if self.sets is None else self.sets
        share = self.weights / np.bincount(sets, self.weights).clip(1e-300)[sets]
        return sparse.csr_array((share, (sets, np.arange(len(sets)))))

    @property
    def levels(self) -> int:
        return self._averaging.shape[0]

    def means(self, values: np.ndarray) -> np.ndarray:
        """The weighted mean of each subject's set, in a shape that can be subtracted from `values`."""
        if self.sets is None:
            return (self.weights / self.weights.sum()).astype(values.dtype) @ values
        return (self._averaging @ values).astype(values.dtype, copy=False)[self.sets]

    def spread(self, amounts: np.ndarray) -> np.ndarray:
        """Each set's total of `amounts`, shared out among its subjects by their weights."""
        return self._averaging.T @ (np.array([amounts.sum()]) if self.sets is None else np.bincount(self.sets, amounts))
