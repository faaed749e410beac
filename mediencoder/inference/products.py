"""Inference for many estimates at once, and for products of two independent ones."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import RectBivariateSpline

GRID, NODES, HALVINGS = 13, 400, 14


class Slopes(NamedTuple):
    """Estimates with their variances, as arrays of one shape. A variance is infinite where the data say nothing."""

    estimate: np.ndarray
    variance: np.ndarray
    dof: np.ndarray | float

    @property
    def p_value(self) -> np.ndarray:
        return 2 * special.stdtr(self.dof, -np.abs(self.estimate) / np.sqrt(self.variance.clip(1e-300)))

    def reach(self, confidence: float) -> np.ndarray:
        """The standard errors, stretched so that normal quantiles give Student's intervals."""
        level = (1 + confidence) / 2
        distinct, which = np.unique(np.round(self.dof, 1), return_inverse=True)
        return np.sqrt(self.variance) * special.stdtrit(distinct, level)[which] / special.ndtri(level)


def pooled(copies: Sequence[Slopes]) -> Slopes:
    """Rubin's rules over imputations, with Barnard and Rubin's degrees of freedom for each estimate."""
    if len(copies) == 1:
        return copies[0]
    estimates, complete = np.array([each.estimate for each in copies]), min(np.min(each.dof) for each in copies)
    missing = (1 + 1 / len(copies)) * estimates.var(0, ddof=1)
    variance = np.mean([each.variance for each in copies], axis=0) + missing
    share = missing / variance.clip(1e-300)
    observed = (complete + 1) / (complete + 3) * complete * (1 - share).clip(1e-3)
    return Slopes(estimates.mean(0), variance, (1 / (share**2 / (len(copies) - 1) + 1 / observed)).clip(2, 1e4))


def _on_grid(z: np.ndarray) -> np.ndarray:
    return z / (z + 3)


@functools.cache
def _quantiles(level: float) -> RectBivariateSpline:
    """That quantile of a product of unit normals, in SDs from its mean, by the two means `_on_grid`."""
    grid = np.linspace(0, 1 - 1e-6, GRID)
    low, high = np.triu_indices(GRID)
    small, large = (3 * grid[index] / (1 - grid[index]) for index in (low, high))
    # Given the factor with the larger mean, the product is normal. Its distribution is the average over that factor.
    nodes = np.linspace(-6, 6, NODES)
    given, density = large[:, None] + nodes, np.exp(-(nodes**2) / 2)
    spread, found = np.sqrt(small**2 + large**2 + 1), np.zeros(len(small))
    for halving in range(HALVINGS):
        gap = (found * spread)[:, None] - small[:, None] * nodes
        below = special.ndtr(gap / np.abs(given).clip(1e-9)) @ density / density.sum()
        found += np.where(below < level, 4, -4) / 2**halving
    table = np.empty((GRID, GRID))
    table[low, high] = table[high, low] = found
    return RectBivariateSpline(grid, grid, table)


def product(first: Slopes, second: Slopes, confidence: float) -> dict[str, np.ndarray]:
    """The products' `estimate`, `std_error`, `ci_low` and `ci_high`, from the distribution of the product.

    Near 0 it is skewed and has long tails, so that a normal interval would cover too seldom or too often.
    """
    estimate = first.estimate * second.estimate
    one, other = (np.maximum(each.reach(confidence), 1e-6 * np.abs(each.estimate) + 1e-100) for each in (first, second))
    z = np.abs(np.broadcast_arrays(first.estimate / one, second.estimate / other))
    spread = one * other * np.sqrt(np.square(z).sum(0) + 1)
    inner, outer = (_quantiles((1 + side * confidence) / 2).ev(*_on_grid(z)) * spread for side in (-1, 1))
    variance = first.estimate**2 * second.variance + second.estimate**2 * first.variance
    return {
        "estimate": estimate,
        "std_error": np.sqrt(variance + first.variance * second.variance),
        "ci_low": estimate + np.where(estimate < 0, -outer, inner),
        "ci_high": estimate + np.where(estimate < 0, -inner, outer),
    }
