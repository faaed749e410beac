"""How many splits it takes before the seed hardly matters."""

import math
from collections.abc import Sequence

import numpy as np

from mediencoder.config.settings import Repeats
from mediencoder.data.study import Study
from mediencoder.inference.effects import contrasts, main_rows
from mediencoder.inference.estimates import combine
from mediencoder.inference.records import Scored

ROUND = 2
"""Splits are added in multiples of this, whatever the number of workers, so that it never changes the result."""


def splits_wanted(study: Study, splits: Sequence[Scored], settings: Repeats) -> int:
    """The number of splits to have in all, given those fitted so far."""
    if len(splits) < settings.least:
        return settings.least
    if len(splits) >= settings.most:
        return len(splits)
    if len(splits) == 1:
        return 2
    estimates, rows = combine(splits, study.row_weights, study.clusters), contrasts(study.levels)
    effects = np.array([rows[name] for name in main_rows(study.levels)])
    moved, sampled = (
        np.einsum("ij,jk,ik->i", effects, each, effects) for each in (estimates.splitting, estimates.sampling)
    )
    needed = len(splits) * np.max(moved / np.maximum(sampled, 1e-300)) / settings.tolerance**2
    if needed <= len(splits):
        return len(splits)
    return min(ROUND * math.ceil(min(needed, 2 * len(splits)) / ROUND), settings.most)
