"""The features that calibration balances, and how exactly."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mediencoder.inference.calibration import Balanced
from mediencoder.nuisance.columns import Extras
from mediencoder.nuisance.features import curve_bands
from mediencoder.nuisance.leftover import leftover_columns
from mediencoder.nuisance.penalised import penalised_fit
from mediencoder.nuisance.products import find_products
from mediencoder.nuisance.task import Features
from mediencoder.representation.inputs import Inputs, Side

EXACT_SLACK = 0.01
SINGLE_SLACK = 0.1
RELEVANT_PENALTY = 30.0
"""A bend that the outcome's marginal likelihood penalises less than this is balanced like any other feature."""


def balanced_features(inputs: Inputs, extras: Sequence[Extras]) -> tuple[Balanced, Balanced]:
    """Those of the covariates, and those of the mediators."""
    confounders = _stable(inputs.covariates, [extra.covariates for extra in extras])
    acting = _stable(inputs.mediators, [extra.mediators for extra in extras])
    first, second = find_products(inputs, np.arange(inputs.cohort.n), confounders, acting)
    covariates = Balanced.of(inputs.covariates.summary) + Balanced.of(confounders, SINGLE_SLACK)
    covariates += Balanced.of(inputs.exact, EXACT_SLACK)
    mediators = Balanced.of(inputs.mediators.summary) + Balanced.of(acting, SINGLE_SLACK)
    bends = _by_relevance(inputs, covariates.values, *first, *curve_bands(inputs.curves))
    return covariates + bends, mediators + _by_relevance(inputs, (covariates + mediators).values, *second)


def _stable(side: Side, picks: Sequence[tuple[int, ...]]) -> np.ndarray:
    """The single columns that at least half of the folds chose."""
    votes = Counter(column for chosen in picks for column in chosen)
    return leftover_columns(side, tuple(sorted(j for j, count in votes.items() if count >= max(len(picks) / 2, 2))))


def _by_relevance(inputs: Inputs, linear: np.ndarray, *groups: np.ndarray) -> Balanced:
    """Balancing dozens of features that no arm's outcome follows would only spread the weights."""
    cohort, features = inputs.cohort, Features.of(linear, linear, *groups)
    values = features.design[:, linear.shape[1] :]
    if not values.size:
        return Balanced.of(values)
    arms = [np.flatnonzero((cohort.treatment == arm) & cohort.observed) for arm in range(len(cohort.levels))]
    fits = [penalised_fit(cohort, features, cohort.outcome, rows, logistic=False) for rows in arms]
    penalties = np.min([fit.penalties for fit in fits], axis=0)[linear.shape[1] :]
    return Balanced.of(values, np.maximum(penalties / values.var(0).clip(1e-9) / RELEVANT_PENALTY, 1))
