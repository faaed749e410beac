"""The variance that a rare binary outcome hides.

Much of an effect's variance comes from events among the few subjects with large weights. Most samples hold fewer of
those than expected, and their standard error is too small. So the outcome's share of the variance is never less than
what the fitted risks expect.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.config.constants import COMMON, RARE
from mediencoder.inference.records import Predictions, Scored


def with_shortfall(cohort: Cohort, scored: Scored, predictions: Predictions) -> Scored:
    """The scores with their `shortfall`, if the outcome, whose mean is a risk, is rare. `predictions` are held out."""
    share = np.nanmean(cohort.outcome)
    if not (rarity := np.interp(min(share, 1 - share), [RARE, COMMON], [1, 0])):
        return scored
    risk = np.nan_to_num(cohort.outcome - predictions.residuals[:, 1]).clip(0, 1)
    seen, expected = np.nan_to_num(cohort.outcome - risk) ** 2, cohort.observed * risk * (1 - risk)
    # Matching the totals allows for sampling that favours events, and for risks that are too high or low overall.
    squares = cohort.row_weights**2
    return replace(scored, shortfall=rarity * (expected * (squares @ seen) / max(squares @ expected, 1e-12) - seen))


def unseen_covariance(splits: Sequence[Scored], weights: np.ndarray) -> np.ndarray:
    """What the shortfall, selection and shrinkage add to the covariance of the scores' means under `weights`."""
    gap = np.zeros((splits[0].scores.shape[1],) * 2)
    independent = gap.copy()
    for split in splits:
        independent += sum(each.T @ each for each in (split.selection, split.shrinkage) if each.size) / len(splits)
        if split.shortfall is not None:
            cross = split.weights.cross
            reach = (cross[:, :1] + (cross - cross[:, :1]) / split.unit) * (weights / weights.sum())[:, None]
            gap += (reach * split.shortfall[:, None]).T @ reach / len(splits)
    sizes, axes = np.linalg.eigh(np.nan_to_num(gap))
    return axes * sizes.clip(0) @ axes.T + independent
