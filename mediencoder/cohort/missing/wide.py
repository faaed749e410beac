"""Drawing the gaps of a wide piece's columns, each given the same few predictors."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from mediencoder.cohort.missing.core import standardised


def _set_effects(residuals: np.ndarray, absent: np.ndarray, sets: np.ndarray) -> tuple[np.ndarray, ...]:
    """The posterior mean and SD of each set's level, (sets, columns), and the share of each column's SD within sets."""
    member = sparse.csr_array((np.ones(len(sets), np.float32), (sets, np.arange(len(sets)))))
    residuals = np.where(absent, 0, residuals)
    sums, sizes, squares = member @ residuals, member @ (~absent).astype(np.float32), (residuals**2).sum(axis=0)
    variance = np.maximum(squares / sizes.sum(axis=0), 1e-12)
    shared = ((sums**2).sum(axis=0) - squares) / np.maximum((sizes * (sizes - 1)).sum(axis=0), 1)
    alike = np.clip(shared / variance, 0, 0.999)
    weight = alike / (1 + (sizes - 1) * alike)
    return weight * sums, np.sqrt(variance * weight * (1 - alike)), np.sqrt(1 - alike)


def drawn(
    values: np.ndarray, bases: Sequence[np.ndarray], sets: np.ndarray | None, width: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Per copy, a value for each NaN, column after column: its regression plus one of its column's own residuals.

    Parameters
    ----------
    values
        A slab of a piece with `width` columns: (n, columns).
    bases
        The predictors in each copy, (n, k), a constant first. The first copy's are orthonormal, and the regressions
        are fitted once, on them. Each of several copies then draws its own slopes from their posterior.
    """
    absent, (filled, mean, spread), basis = np.isnan(values), standardised(values), bases[0]
    n, known = len(values), (~absent).sum(axis=0)
    for _ in range(4):
        slopes = basis.T @ filled
        np.copyto(filled, basis @ slopes, where=absent)
    noise = ((filled - basis @ slopes) ** 2).sum(axis=0) / np.maximum(known - basis.shape[1], 1) * n / known
    # Chance slopes, summed over thousands of columns, would write each subject's treatment and outcome into the
    # block. So slopes are shrunk by how much of their spread over columns is real, unless they stand out alone.
    strength, bar = slopes**2 / np.maximum(noise, 1e-12), 2 * np.log(width)
    real = np.clip(1 - 1 / np.maximum(np.minimum(strength, 2 * bar).mean(axis=1, keepdims=True), 1e-12), 0, 1)
    real[0] = 1
    real = np.where(strength > bar, 1, real)
    slopes, doubt = (real * slopes).astype(np.float32), np.sqrt(real * noise).astype(np.float32)
    residuals = filled - basis @ slopes
    column, row = np.nonzero(absent.T)
    # Residuals fall short of the noise by what the slopes have fitted of it.
    size = np.sqrt(known / np.maximum(known - (real * (2 - real)).sum(axis=0), 1))
    if sets is not None:
        level, level_doubt, within = _set_effects(residuals, absent, sets)
        size *= within
    donors, first, choices = residuals.T[~absent.T], (known.cumsum() - known)[column], known[column]
    for predictors in bases:
        own = slopes + doubt * rng.standard_normal(slopes.shape, np.float32) if len(bases) > 1 else slopes
        cells = (predictors @ own)[row, column] + size[column] * donors[first + rng.integers(choices)]
        if sets is not None:
            cells += (level + level_doubt * rng.standard_normal(level.shape, np.float32))[sets[row], column]
        yield cells * spread[column] + mean[column]
