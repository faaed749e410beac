"""Taking each matched set's own level out of some columns."""

import numpy as np
from scipy import sparse


def within_sets(values: np.ndarray, sets: np.ndarray | None, weights: np.ndarray | None = None) -> np.ndarray:
    """The columns, (n, k), less the weighted mean of their known values in each set. Without sets, as they are."""
    if sets is None:
        return values
    weights = np.ones(len(sets)) if weights is None else weights
    member, absent = sparse.csr_array((weights.astype(values.dtype), (sets, np.arange(len(sets))))), np.isnan(values)
    sums, sizes = member @ np.where(absent, 0, values), member @ (~absent).astype(values.dtype)
    return values - (sums / np.where(sizes > 0, sizes, 1))[sets]
