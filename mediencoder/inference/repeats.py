"""How many splits it takes before the seed hardly matters."""

import math
from collections.abc import Sequence

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.config.estimator import Repeats
from mediencoder.inference.effects import main_contrasts
from mediencoder.inference.estimates import combine, mean_covariance
from mediencoder.inference.records import Scored

ROUND = 2
"""Splits are added in multiples of this, whatever the number of workers, so that it never changes the result."""


def splits_wanted(cohort: Cohort, splits: Sequence[Scored], settings: Repeats) -> int:
    """The number of splits to have in all, given those fitted so far."""
    if len(splits) < settings.least:
        return settings.least
    if len(splits) >= settings.most or len(splits) == 1:
        return len(splits)
    estimates, effects = combine(splits, cohort.row_weights, cohort.clusters), main_contrasts(cohort.levels)
    sampled = np.diag(effects @ estimates.sampling @ effects.T)
    needed = np.max(_split_variance(cohort, splits, effects) / sampled.clip(1e-300)) / settings.tolerance**2
    if needed <= len(splits):
        return len(splits)
    return min(ROUND * math.ceil(min(needed, 3 * len(splits)) / ROUND), settings.most)


def _split_variance(cohort: Cohort, splits: Sequence[Scored], effects: np.ndarray) -> np.ndarray:
    """How much each effect varies from split to split.

    Two or three splits can agree by luck, so the estimate is at least what single subjects' scores imply.
    """
    scores = np.array([split.scores @ effects.T for split in splits])
    between = np.average(scores, axis=1, weights=cohort.row_weights).var(0, ddof=1)
    changes = [mean_covariance(each, cohort.row_weights, cohort.clusters) for each in scores - scores.mean(0)]
    return np.maximum(between, np.diag(np.sum(changes, axis=0)) / (len(splits) - 1))
