"""What a study looks like to an analyst who overlooks part of its design."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block


def overlooking(cohort: Cohort, ignore: Collection[str]) -> Cohort:
    """The study without its clusters or weights, its rows with a lost outcome, or its exact covariates kept apart."""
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
    return cohort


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
