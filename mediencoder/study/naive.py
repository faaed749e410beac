"""What a study looks like to an analyst who overlooks part of its design."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from mediencoder.data.block import Block
from mediencoder.data.study import Study


def overlooking(study: Study, ignore: Collection[str]) -> Study:
    """The study without its clusters or weights, its rows with a lost outcome, or its exact covariates kept apart."""
    if "clusters" in ignore:
        study = replace(study, clusters=None)
    if "weights" in ignore:
        study = replace(study, weights=None)
    if "dropout" in ignore:
        study = study.take(np.flatnonzero(study.observed))
    if "exact" in ignore and study.exact is not None:
        values = np.hstack([study.covariates.columns(), study.exact.columns()])
        study = replace(study, covariates=Block.of(values, [*study.covariates.names, *study.exact.names]), exact=None)
    return study


def two_arms(study: Study, arm: int) -> Study:
    """The subjects of one arm and of the reference, as a study of their own."""
    pair = study.take(np.flatnonzero(np.isin(study.treatment, (0, arm))))
    return replace(pair, treatment=(pair.treatment == arm).astype(int), levels=(study.levels[0], study.levels[arm]))


def symmetric(log_ratios: pd.DataFrame) -> pd.DataFrame:
    """Log ratios with the interval that the delta method gives on the ratio's own scale."""
    reach = log_ratios["ci_high"] - log_ratios["estimate"]
    with np.errstate(divide="ignore"):
        low = log_ratios["estimate"] + np.log(np.maximum(1 - reach, 0))
    return log_ratios.assign(ci_low=low, ci_high=log_ratios["estimate"] + np.log1p(reach))
