"""What the pipeline returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.dependence import weighting_covariance
from mediencoder.execution.units import Tree
from mediencoder.fitted.codes import FoldCodes, Reduction, side_by_side
from mediencoder.inference.effects import main_contrasts
from mediencoder.inference.estimates import Estimates, between_imputations, combine, pool
from mediencoder.inference.records import Predictions, Scored


@dataclass(frozen=True)
class SplitFit:
    """One complete round of cross-fitting."""

    fold: np.ndarray
    """The fold, from 0, that scores each subject."""
    layer_codes: Sequence[Sequence[FoldCodes]]
    """Per block of mediators, each fold's stage 1."""
    columns: Sequence[np.ndarray]
    """The single columns admitted of the covariates, and of each block of mediators."""
    borderline: np.ndarray
    """For the same blocks, the effect that their borderline columns carry, and its z: (blocks, 2)."""
    outcome: np.ndarray
    """The outcome that was regressed."""
    uncensored: np.ndarray | None
    """With follow-up, each subject's chance of being followed to the horizon."""
    predictions: Predictions
    scored: Scored
    uncorrected: Scored
    """The scores without the correction for measurement error."""
    reliability: np.ndarray
    """Of the covariates, and of each block of mediators; NaN for one that is taken as measured."""
    leftovers: np.ndarray
    """The bias in a total effect that held-out trees still find, its z, and the nonlinear part of that effect's
    correction for measurement error."""
    scales: dict[str, Scored]
    """The scores of the outcome on other scales."""
    layers: dict[str, Scored]
    """Scores whose indirect effect is the layer's share."""
    traces: Tree
    parts: Tree
    """What the effects of groups and single mediators are adjusted for."""

    @property
    def codes(self) -> list[FoldCodes]:
        return side_by_side(self.layer_codes)


@dataclass(frozen=True)
class Fit:
    """Everything fitted for one data set."""

    reductions: Sequence[Reduction]
    """Of the covariates, and of each block of mediators."""
    imputations: Sequence[Sequence[SplitFit]]
    """The splits of each completed copy of the data. Complete data are one copy."""
    cohorts: Sequence[Cohort]
    """Those copies."""
    estimates: Estimates

    @property
    def splits(self) -> list[SplitFit]:
        return [split for splits in self.imputations for split in splits]

    @property
    def restricted_mean(self) -> Estimates:
        """The θ of the time without the event up to the horizon, for a cohort with follow-up."""
        return self.pooled(lambda split: split.scales["restricted_mean"])

    @property
    def layers(self) -> dict[str, Estimates]:
        """For each layer, θ whose indirect effect is its share."""
        return {name: self.pooled(lambda split, name=name: split.layers[name]) for name in self.splits[0].layers}  # type: ignore[misc]

    @property
    def seeding(self) -> np.ndarray:
        """The covariance of what another seed would change in the θ."""
        return np.mean(
            [each.splitting for each in _by_copy(self.imputations, self.cohorts, lambda split: split.scored)], axis=0
        )

    @property
    def missing(self) -> np.ndarray:
        """The part of the θ's covariance that is due to missing values."""
        return between_imputations(_by_copy(self.imputations, self.cohorts, lambda split: split.scored))

    def pooled(self, scores: Callable[[SplitFit], Scored]) -> Estimates:
        """The estimates from those scores, over all splits and imputations."""
        return pooled(self.imputations, self.cohorts, scores)


def pooled(
    imputations: Sequence[Sequence[SplitFit]], cohorts: Sequence[Cohort], scores: Callable[[SplitFit], Scored]
) -> Estimates:
    """The mean over each imputation's splits, and Rubin's rules over the imputations."""
    return pool(_by_copy(imputations, cohorts, scores), main_contrasts(cohorts[0].levels))


def _by_copy(
    imputations: Sequence[Sequence[SplitFit]], cohorts: Sequence[Cohort], scores: Callable[[SplitFit], Scored]
) -> list[Estimates]:
    def of_copy(splits: Sequence[SplitFit], copy: Cohort) -> Estimates:
        own = list(map(scores, splits))
        found = combine(own, copy.row_weights, copy.clusters)
        weighting = weighting_covariance(np.mean([each.inflated for each in own], axis=0), copy)
        return replace(found, sampling=found.sampling + weighting)

    return list(map(of_copy, imputations, cohorts))
