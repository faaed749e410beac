"""The conventional estimate, by the difference of coefficients.

The total effect is the exposure's coefficient given the covariates, the direct effect is that given the mediators too,
and the indirect effect is their difference. The two regressions share one sandwich covariance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from mediencoder.cohort.cohort import EVENT, Cohort
from mediencoder.cohort.dependence import cluster_sums
from mediencoder.inference import regressions
from mediencoder.inference.effects import COLUMNS, effects_table, main_contrasts, main_rows
from mediencoder.inference.estimates import Estimates, pool
from mediencoder.inference.regressions import Coefficients, gram, independent

RATIOS = ("odds_ratio", "hazard_ratio")


def centred(values: np.ndarray, weights: np.ndarray, sets: np.ndarray | None) -> np.ndarray:
    """The values less their weighted mean, or that of their matched set, in place."""
    if sets is None:
        values -= weights @ values / weights.sum()
    else:
        shares = weights / np.bincount(sets, weights).clip(1e-300)[sets]
        values -= (sparse.csr_array((shares, (sets, np.arange(len(sets))))) @ values)[sets]
    return values


@dataclass(frozen=True)
class Design:
    """The centred and scaled columns of both regressions: the exposure, the covariates, and then the mediators."""

    values: np.ndarray
    products: np.ndarray
    """Their cross-products under `weights`."""
    weights: np.ndarray
    """0 for a subject without an outcome."""
    steps: np.ndarray
    """How far each comparison moves its column of the exposure."""
    adjusted: int
    """The number of columns before the mediators'."""

    @classmethod
    def of(cls, cohort: Cohort, covariates: np.ndarray, mediators: np.ndarray, weights: np.ndarray) -> "Design":
        """A column that adds nothing to those before it is left out, unless it is the exposure's."""
        exposure = cohort.exposure
        values = np.hstack([exposure, covariates, mediators], dtype=float)
        sizes = np.einsum("ij,ij->j", values, values)
        products, k = gram([centred(values, weights, cohort.matched)], weights), exposure.shape[1]
        scale = np.sqrt(np.diag(products) / weights.sum())
        scale[np.diag(products) <= 1e-20 * sizes] = np.inf  # what centring leaves of a constant is rounding
        values /= scale
        products /= np.outer(scale, scale)
        kept = independent(products) | (np.arange(len(scale)) < k)
        step = (cohort.dose.shift or 1) / cohort.dose.values.std() if cohort.dose else 1.0
        adjusted = int(kept[: k + covariates.shape[1]].sum())
        values = values if kept.all() else values.compress(kept, axis=1)
        return cls(values, products[np.ix_(kept, kept)], weights, step / scale[:k], adjusted)

    def identifies(self, cohort: Cohort, width: int) -> bool:
        """Whether the first `width` columns leave the exposure some variation, and the outcome some residual."""
        levels = 1 if cohort.matched is None else cohort.matched.max() + 1
        exposure_last = np.roll(np.arange(width), -len(self.steps))
        free = independent(self.products[np.ix_(exposure_last, exposure_last)])[-len(self.steps) :].all()
        return bool(free and np.count_nonzero(self.weights) > width + levels)


@dataclass(frozen=True)
class Regressed:
    """The effects as the θ that have those differences, with θ(0, 0) at 0."""

    theta: np.ndarray
    """(pairs,)"""
    influence: np.ndarray
    """Each subject's or cluster's part in their error: (units, pairs)."""
    dof: float
    is_split: bool
    """Whether the regression with the mediators has an answer. If not, only the total effects mean anything."""

    @property
    def estimates(self) -> Estimates:
        covariance = self.influence.T @ self.influence
        return Estimates(self.theta, covariance, 0 * covariance, self.dof)


def as_thetas(total: np.ndarray, direct: np.ndarray) -> np.ndarray:
    """The θ with these effects, whose last axis is the arms."""
    arms = np.stack([total, direct, total - direct], axis=-1).reshape(*total.shape[:-1], -1)
    return np.concatenate([0 * total[..., :1], arms], axis=-1)


def _both(cohort: Cohort, design: Design, fit: Callable[[int], Coefficients | None], linear: bool) -> Regressed | None:
    """The regressions without and with the mediators. `fit` takes the number of columns."""
    used, values, parts = design.weights > 0, [], []
    n, whole = int(used.sum()), design.values.shape[1]
    units = n if cohort.clusters is None else len(np.unique(cohort.clusters[used]))
    for width in (design.adjusted, whole):
        if units < 2 or not design.identifies(cohort, width) or (found := fit(width)) is None:
            break
        # The usual small-sample factors, which for least squares without clusters come to HC1.
        factor = units / (units - 1) * ((n - 1) / (n - width - 1) if linear else 1)
        values.append(found.values * design.steps)
        parts.append(cluster_sums(found.influence, cohort.clusters) * design.steps * factor**0.5)
    if not values:
        return None
    is_split = len(values) == 2
    residual = n - (whole if is_split else design.adjusted) - 1 if linear else np.inf
    dof = residual if cohort.clusters is None else units - 1
    return Regressed(as_thetas(values[0], values[-1]), as_thetas(parts[0], parts[-1]), float(dof), is_split)


def linear(cohort: Cohort, design: Design, outcome: np.ndarray) -> Regressed | None:
    """The effects by least squares; None if the exposure's coefficient can't be told from the others'."""
    outcome = centred(np.nan_to_num(outcome).astype(float), design.weights, cohort.matched)

    def fit(width: int) -> Coefficients:
        columns, products = design.values[:, :width], design.products[:width, :width]
        return regressions.least_squares(columns, outcome, design.weights, products, len(design.steps))

    return _both(cohort, design, fit, linear=True)


def ratio_scale(cohort: Cohort) -> str | None:
    """Which of `RATIOS` the outcome has."""
    return "hazard_ratio" if cohort.follow_up else "odds_ratio" if cohort.binary_outcome else None


def log_ratios(cohort: Cohort, design: Design) -> Regressed | None:
    """The effects by Cox's or logistic regression, given any matched sets; None if the likelihood has no maximum."""
    likelihood: regressions.Likelihood | None
    if follow_up := cohort.follow_up:
        # The risk sets allow for delayed entry already.
        weights = design.weights / (1 if follow_up.survivor_weights is None else follow_up.survivor_weights)
        starts, ended = follow_up.starts, follow_up.status == EVENT
        likelihood = regressions.cox(starts, follow_up.time, ended, weights / weights.mean(), cohort.matched)
    elif cohort.matched is None:
        likelihood = regressions.logistic(np.nan_to_num(cohort.outcome), design.weights)
    else:
        likelihood = regressions.conditional_logistic(cohort.outcome, design.weights, cohort.matched)

    def fit(width: int) -> Coefficients | None:
        if likelihood is None:
            return None
        return regressions.maximum_likelihood(likelihood, design.values[:, :width], len(design.steps))

    return _both(cohort, design, fit, linear=False)


def conventional_table(
    copies: Sequence[Regressed | None], levels: Sequence[str], confidence: float, ratio: str | None = None
) -> pd.DataFrame:
    """The main effects, pooled over imputations; NaN where one of these has none.

    A `ratio` names the rows like `total:odds_ratio`, and their `std_error` is that of the log ratio.
    """
    names, fitted = main_rows(levels), [copy.estimates for copy in copies if copy]
    columns = COLUMNS + ["simultaneous_low", "simultaneous_high"] * (len(levels) > 2)
    table = pd.DataFrame(np.nan, pd.Index(names, name="effect"), columns)
    if len(fitted) == len(copies):
        table = effects_table(pool(fitted, main_contrasts(levels)), levels, confidence).loc[names]
    if not all(copy and copy.is_split for copy in copies):
        table.loc[[name for name in names if not name.startswith("total")]] = np.nan
    if ratio is None:
        return table
    logs = table.columns.difference(["std_error", "p_value"])
    with np.errstate(over="ignore"):
        table[logs] = np.exp(table[logs])
    return table.rename(index=lambda name: f"{name}:{ratio}")
