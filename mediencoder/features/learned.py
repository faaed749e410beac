"""Cross-fitted predictions as a term of the regressions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mediencoder.features.measurement import remeasured
from mediencoder.features.terms import Term, residualised


class Learned(NamedTuple):
    """What the cross-fitted learners give for one block."""

    predictions: Sequence[np.ndarray] = ()
    """Each fold's, in SDs of their targets, for every subject and then the remeasured ones: (rows, count)."""
    columns: np.ndarray = np.empty(0, int)
    """The block's columns that most folds' learners read."""
    inputs: Sequence[np.ndarray] = ()
    """What each fold's read."""


def learned_terms(
    blocks: Sequence[Sequence[Term]], learned: Sequence[Learned], fold: np.ndarray, again: np.ndarray
) -> list[list[Term]]:
    """For each block, every subject's predictions by the `fold` that leaves it out, beyond the linear terms so far.

    A prediction's own slopes would differ from the ridge's by just the noise of the subject's fold, and so hand that
    noise to the regression. Unlike other terms these keep their scale, so one that found nothing costs nothing.
    """
    found: list[list[Term]] = []
    rows, rng = remeasured(len(fold)), np.random.default_rng(0)
    for depth, own in enumerate(learned):
        if not own.predictions:
            found.append([])
            continue
        linear = [term.values for terms in blocks[: depth + 1] for term in terms if term.linear]
        beyond = residualised(np.hstack(own.predictions).astype(float), np.hstack([own.predictions[0][:, :0], *linear]))
        values = np.array(np.hsplit(beyond, len(own.predictions)))
        held = values[np.append(fold, fold[again]), np.arange(values.shape[1])]
        # How another fold's prediction differs is a draw of the noise with which this one measures its function.
        other = (fold[rows] + rng.integers(1, len(values), len(rows))) % len(values)
        noise = (values[other, rows] - held[rows]) * rng.choice([-1, 1], (len(rows), 1))
        found.append([Term("learned", held, linear=True, varies=True, cross_fitted=True, estimation_noise=noise)])
    return found
