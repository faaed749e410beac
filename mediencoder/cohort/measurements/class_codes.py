"""Class labels, and figures beside shares, that only their values give away."""

from collections.abc import Sequence
from itertools import product, takewhile

import numpy as np


def coded_classes(values: np.ndarray, rows: Sequence[int], columns: Sequence[int]) -> list[int]:
    """Which of the first and last `columns` have a few whole values, where all others are measured on a fine scale."""

    def levels(column: int) -> np.ndarray:
        cells = values[rows[:200], column].astype(float)
        return np.unique(cells[~np.isnan(cells)])

    def coded(column: int) -> bool:
        return 2 <= len(found := levels(column)) <= 6 and bool(np.isin(found, np.arange(-1, 10)).all())

    ends = [*takewhile(coded, columns[:5]), *takewhile(coded, columns[:-6:-1])]
    others = [j for j in columns[:: 1 + len(columns) // 500] if j not in ends] if ends else []
    if len(others) < 10 or len(rows) < 20 or any(map(coded, others)):
        return []
    # Among counts, a gene that is hardly ever seen looks like a class. But then others are nearly as rare.
    return ends if np.quantile([len(levels(j)) for j in others], 0.05) > 12 else []


def beside_shares(values: np.ndarray, rows: Sequence[int], columns: Sequence[int]) -> list[int]:
    """Which few of the first and last `columns` stand outside shares that add up to 1 or 100 for every subject."""
    if len(columns) > 5000 or len(rows) < 20:
        return []
    sample = values[np.ix_(rows[:50], columns)].astype(float)
    for before, after in sorted(product(range(4), range(6)), key=sum):
        inner = sample[:, before : len(columns) - after]
        if inner.shape[1] >= 5 and (inner >= 0).all() and len(np.unique(inner)) > 20:
            totals = inner.sum(axis=1)
            if any(np.allclose(totals, whole, rtol=0.005) for whole in (1, 100)):
                return [*columns[:before], *columns[len(columns) - after :]]
    return []
