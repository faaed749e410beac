"""What a study looks like to an analyst who overlooks part of its design."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import COMPETING, Cohort, FollowUp
from mediencoder.cohort.matrix.block import Block
from mediencoder.inference.effects import MAIN


def overlooking(cohort: Cohort, ignore: Collection[str]) -> Cohort:
    """The study as an analyst who overlooks those features would hand it over."""
    if "dose" in ignore:
        cohort = replace(cohort, dose=None)  # which leaves its upper and lower half as the arms
    if "censoring" in ignore:
        cohort = replace(cohort, follow_up=None)
    if "matched" in ignore and cohort.matched is not None:
        only_sets = cohort.clusters is not None and cohort.clusters.max() == cohort.matched.max()
        cohort = replace(cohort, matched=None, clusters=None if only_sets else cohort.clusters)
    if "clusters" in ignore:
        cohort = replace(cohort, clusters=None)
    if "weights" in ignore:
        cohort = replace(cohort, weights=None)
    if "dropout" in ignore:
        cohort = cohort.take(np.flatnonzero(cohort.observed))
    if "exact" in ignore and cohort.exact is not None:
        values = np.hstack([cohort.covariates.columns(), cohort.exact.columns()])
        cohort = replace(
            cohort, covariates=Block.of(values, [*cohort.covariates.names, *cohort.exact.names]), exact=None
        )
    return replace(cohort, imputations=tuple(overlooking(copy, ignore) for copy in cohort.imputations))


def with_time_as_outcome(cohort: Cohort, follow_up: FollowUp) -> Cohort:
    """The study whose outcome is the time followed, up to the horizon, as if each censoring were an event."""
    time = np.where(follow_up.status == COMPETING, np.inf, follow_up.time).clip(max=follow_up.horizon)
    return replace(cohort, outcome=time, imputations=tuple(replace(copy, outcome=time) for copy in cohort.imputations))


def per_dose(effects: pd.DataFrame, whole: Cohort) -> pd.DataFrame:
    """The effects of the upper half of the dose of `whole` against its lower, per unit or for its shift."""
    assert whole.dose
    lower, upper = (
        np.average(whole.dose.values, weights=whole.row_weights * (whole.treatment == half)) for half in (0, 1)
    )
    factor = (whole.dose.shift or 1) / (upper - lower)
    main = effects.loc[list(MAIN)]
    low, high = np.sort(factor * main[["ci_low", "ci_high"]].to_numpy()).T
    scaled = main.assign(
        estimate=factor * main["estimate"], std_error=abs(factor) * main["std_error"], ci_low=low, ci_high=high
    )
    return pd.concat([scaled, effects.loc[["proportion_mediated"]]])


def two_arms(cohort: Cohort, arm: int) -> Cohort:
    """The subjects of one arm and of the reference, as a study of their own."""
    pair = cohort.take(np.flatnonzero(np.isin(cohort.treatment, (0, arm))))
    return replace(pair, treatment=(pair.treatment == arm).astype(int), levels=(cohort.levels[0], cohort.levels[arm]))


def symmetric(log_ratios: pd.DataFrame) -> pd.DataFrame:
    """Log ratios with the interval that the delta method gives on the ratio's own scale."""
    reach = log_ratios["ci_high"] - log_ratios["estimate"]
    with np.errstate(divide="ignore"):
        low = log_ratios["estimate"] + np.log(np.maximum(1 - reach, 0))
    return log_ratios.assign(ci_low=low, ci_high=log_ratios["estimate"] + np.log1p(reach))
