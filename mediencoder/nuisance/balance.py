"""The features that calibration balances, and how exactly."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mediencoder.inference.calibration import Balanced
from mediencoder.nuisance.features import curve_bands
from mediencoder.nuisance.penalised import penalised_fit
from mediencoder.nuisance.task import Features
from mediencoder.representation.columns import Extras
from mediencoder.representation.inputs import Inputs, Side
from mediencoder.representation.leftover import leftover_columns

EXACT_SLACK = 0.01
SINGLE_SLACK = 0.1
RELEVANT_PENALTY = 30.0
"""Curves that the outcome's marginal likelihood penalises less than this are balanced like any other feature."""


def balanced_features(inputs: Inputs, extras: Sequence[Extras]) -> tuple[Balanced, Balanced]:
    """Those of the covariates, and those of the mediators."""
    covariates = _block(inputs.covariates, [extra.covariates for extra in extras])
    covariates += Balanced.of(inputs.exact, EXACT_SLACK)
    return covariates + _curves(inputs, covariates.values), _block(inputs.mediators, [e.mediators for e in extras])


def _block(side: Side, picks: Sequence[tuple[int, ...]]) -> Balanced:
    """The block's scores, and the single columns that at least half of the folds chose."""
    votes = Counter(column for chosen in picks for column in chosen)
    stable = tuple(sorted(column for column, count in votes.items() if count >= max(len(picks) / 2, 2)))
    return Balanced.of(side.summary) + Balanced.of(leftover_columns(side, stable), SINGLE_SLACK)


def _curves(inputs: Inputs, linear: np.ndarray) -> Balanced:
    """Balancing dozens of curves that no arm's outcome follows would only spread the weights."""
    study, features = inputs.study, Features.of(linear, linear, *curve_bands(inputs.curves))
    arms = [np.flatnonzero((study.treatment == arm) & study.observed) for arm in range(len(study.levels))]
    fits = [penalised_fit(study, features, study.outcome, rows, logistic=False) for rows in arms]
    penalties = np.min([fit.penalties for fit in fits], axis=0)[linear.shape[1] :]
    return Balanced.of(features.design[:, linear.shape[1] :], np.maximum(penalties / RELEVANT_PENALTY, 1))
