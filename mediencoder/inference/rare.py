"""The variance that a rare binary outcome hides.

Much of an effect's variance comes from events among the few subjects with large weights. Most samples hold fewer of
those than expected, and their standard error is too small. So the outcome's share of the variance is never less than
what the fitted risks expect.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.inference.records import Predictions, Scored

RARE, COMMON = 0.1, 0.2
"""The floor holds in full when the rarer value has at most the first share of the sample, and fades by the second."""


def with_shortfall(cohort: Cohort, scored: Scored, predictions: Predictions) -> Scored:
    """The scores with their `shortfall`, if the outcome, whose mean is a risk, is rare. `predictions` are held out."""
    share = np.nanmean(cohort.outcome)
    if not (rarity := np.interp(min(share, 1 - share), [RARE, COMMON], [1, 0])):
        return scored
    risk = np.nan_to_num(cohort.outcome - predictions.residuals[:, 1]).clip(0, 1)
    seen, expected = np.nan_to_num(cohort.outcome - risk) ** 2, cohort.observed * risk * (1 - risk)
    # Matching the totals allows for sampling that favours events, and for risks that are too high or low overall.
    mass = cohort.row_weights**2
    return replace(scored, shortfall=rarity * (expected * (mass @ seen) / max(mass @ expected, 1e-12) - seen))


def unseen_covariance(splits: Sequence[Scored], weights: np.ndarray) -> np.ndarray:
    """What the shortfall and `luck` add to the covariance of the scores' means under `weights`."""
    gap = np.zeros((splits[0].scores.shape[1],) * 2)
    luck = gap.copy()
    for split in splits:
        if split.luck.size:
            luck += split.luck.T @ split.luck / len(splits)
        if split.shortfall is not None:
            cross = split.weights.cross
            reach = (cross[:, :1] + (cross - cross[:, :1]) / split.unit) * (weights / weights.sum())[:, None]
            gap += (reach * split.shortfall[:, None]).T @ reach / len(splits)
    sizes, axes = np.linalg.eigh(np.nan_to_num(gap))
    return axes * sizes.clip(0) @ axes.T + luck
