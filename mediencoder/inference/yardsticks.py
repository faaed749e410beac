"""How strong a hidden confounder could be, if it were k times as strong as a measured covariate.

A covariate's partial R² understate those of its hidden twin: they are measured with the twin's own variation left in
the mediators and the outcome, and the mediators, a common effect of both, tie the two together. The bounds of Cinelli
and Hazlett (2020) allow for both. Here the mediators take the place that treatment has in theirs, and k is both kd and
ky of their package sensemakr.
"""

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.within import within_sets

MOST = 0.999
"""Stands for an R² that the covariate doesn't bound."""
MARGIN = 2.5
"""The most standard errors that are added to a covariate's correlations."""


def _odds(r2: np.ndarray) -> np.ndarray:
    return r2 / (1 - r2)


def _inflation(r2_mediators: np.ndarray, k: float) -> np.ndarray:
    """The confounder's R² with the outcome, as a multiple of the odds of the covariate's."""
    with np.errstate(divide="ignore", invalid="ignore"):
        tie = k * r2_mediators**2 / ((1 - k * r2_mediators) * (1 - r2_mediators))
        return np.where(k * _odds(r2_mediators) < MOST, (np.sqrt(k) + np.sqrt(tie)) ** 2 / (1 - tie), np.nan)


def formal_bounds(partial: pd.DataFrame, k: float) -> pd.DataFrame:
    """The largest partial R² of a confounder k times as strong as each covariate, from the covariate's own."""
    mediators, outcome = partial["r2_mediators"].to_numpy(), partial["r2_outcome"].to_numpy()
    table = {"r2_mediators": k * _odds(mediators), "r2_outcome": _inflation(mediators, k) * _odds(outcome)}
    return pd.DataFrame(table, partial.index).fillna(MOST).clip(upper=MOST)


def multiplied(bounds: pd.DataFrame, k: float) -> pd.DataFrame:
    """The `formal_bounds` at k, from those at 1. What wasn't bounded there stays so."""
    mediators = (bounds["r2_mediators"] / (1 + bounds["r2_mediators"])).to_numpy()
    odds = bounds["r2_outcome"] / _inflation(mediators, 1)
    partial = pd.DataFrame({"r2_mediators": mediators, "r2_outcome": odds / (1 + odds)})
    return formal_bounds(partial, k).mask(bounds >= MOST, MOST)


def partial_r2(cohort: Cohort, covariates: pd.DataFrame, mediators: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """Each covariate's partial R² with the mediators and with the outcome, and the rows' effective number."""
    rows, width, exposure = cohort.observed, covariates.shape[1], cohort.exposure
    values = np.column_stack([covariates, exposure, mediators, cohort.outcome])[rows]
    weights = cohort.row_weights[rows] / cohort.row_weights[rows].sum()
    sets = None if cohort.matched is None else cohort.matched[rows]
    values -= weights @ values
    values /= np.maximum(np.sqrt(weights @ values**2), np.finfo(float).tiny)
    values = within_sets(values, sets, weights) * np.sqrt(weights)[:, None]
    gram = values.T @ values + 1e-9 * np.eye(values.shape[1])
    free = len(values) - (0 if sets is None else len(np.unique(sets)) - 1)

    def unexplained(count: int) -> np.ndarray:
        """Each covariate's residual variance given the others among the first `count` columns."""
        return 1 / np.diag(np.linalg.inv(gram[:count, :count]))[:width] / max(free - count, 1)

    base = width + exposure.shape[1]
    without, given_mediators, given_outcome = (unexplained(count) for count in (base, len(gram) - 1, len(gram)))
    table = {"r2_mediators": 1 - given_mediators / without, "r2_outcome": 1 - given_outcome / given_mediators}
    effective = max(free - len(gram), 1) / (len(weights) * (weights @ weights))
    return pd.DataFrame(table, covariates.columns).clip(0, MOST).rename_axis("covariate"), effective


def yardsticks(cohort: Cohort, covariates: pd.DataFrame, mediators: pd.DataFrame) -> pd.DataFrame:
    """The two partial R² that a hidden confounder as strong as each observed covariate could have."""
    partial, rows = partial_r2(cohort, covariates, mediators)
    # Where many mediators measure the covariate well, the bounds multiply a small and noisy R² by a large factor, and
    # would as often as not fall far short. So the correlations are first raised, the more the nearer that case is.
    errors = MARGIN * formal_bounds(partial, 1)[["r2_mediators"]].to_numpy() ** 2
    raised = np.tanh(np.arctanh(np.sqrt(partial.to_numpy())) + errors / np.sqrt(rows)) ** 2
    return formal_bounds(pd.DataFrame(np.minimum(raised, MOST), partial.index, partial.columns), 1)
