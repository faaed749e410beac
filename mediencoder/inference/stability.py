"""How often the strongest outcome links would be found again, when the choice of acting columns is repeated too."""

import numpy as np

from mediencoder.inference.least_squares import EXHAUSTED, Sample

RESAMPLES = 200
BUNDLES = 400
"""Subjects or clusters are resampled in at most so many bundles, which costs one pass however many there are."""


def _sweep(gram: np.ndarray, pivots: np.ndarray, wanted: np.ndarray) -> None:
    """The sweep operator on each `wanted` matrix of a stack: its pivot's column joins the regressors."""
    which, pivots = np.flatnonzero(wanted), pivots[wanted]
    row, size = gram[which, pivots], gram[which, pivots, pivots][:, None]
    gram[which] -= row[:, :, None] * (row / size)[:, None]
    gram[which, pivots] = gram[which, :, pivots] = row / size
    gram[which, pivots, pivots] = -1 / size[:, 0]


def resampled_z(
    sample: Sample, outcome: np.ndarray, columns: np.ndarray, fitted: int, bar: float, most: int
) -> np.ndarray:
    """Each column's |z| with the outcome in each bootstrap resample, given those selected there: (resamples, columns).

    Forward selection admits up to `most` columns, whose |z| must pass `bar`. All are free of `fitted` regressors.
    """
    # The draws only evaluate a share, so they are fixed rather than tied to the run's seed.
    rng, count, width = np.random.default_rng(0), min(BUNDLES, sample.units), columns.shape[1]
    bundle = (rng.permutation(sample.units) % count)[slice(None) if sample.clusters is None else sample.clusters]
    members = np.split(np.argsort(bundle, kind="stable"), np.bincount(bundle).cumsum()[:-1])
    rows = (np.column_stack([columns[own], outcome[own]]) for own in members)
    drawn = rng.multinomial(count, np.full(count, 1 / count), RESAMPLES)
    gram = np.tensordot(drawn, np.array([own.T @ own for own in rows]), 1)

    free, left = max(sample.free - fitted, 1), np.einsum("ij,ij->j", columns, columns).clip(EXHAUSTED * sample.n)
    plain = (outcome @ outcome - (outcome @ columns) ** 2 / left).clip(1e-12) / free / left
    design_effect = sample.slope_variances(outcome, columns, fitted) / plain
    chosen, every = np.zeros((RESAMPLES, width), bool), np.arange(RESAMPLES)
    for step in range(most + 1):
        size = np.abs(np.einsum("bii->bi", gram)[:, :-1])
        size = np.where(chosen | (size > EXHAUSTED * sample.n), size, np.inf)
        noise = gram[:, -1, -1].clip(1e-12) / (free - chosen.sum(1)).clip(1)
        z = np.abs(gram[:, -1, :-1]) / np.sqrt(size * noise[:, None] * design_effect)
        best = np.where(chosen, -1, z).argmax(1)
        wanted = (z[every, best] > bar) & ~chosen[every, best]
        if step == most or not wanted.any():
            break
        _sweep(gram, best, wanted)
        chosen[every, best] |= wanted
    return z
