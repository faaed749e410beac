"""Outcomes missing at random, given treatment, covariates and mediators.

Each is replaced by Y* = μ + responded / chance · (Y − μ), which has the same conditional mean if either the regression
μ or the chance of response is right.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.config.estimator import Calibration
from mediencoder.nuisance.basis import Term
from mediencoder.nuisance.design_matrix import DesignMatrix
from mediencoder.nuisance.propensity import chances
from mediencoder.nuisance.ridge import Ridge
from mediencoder.questions.question import Outcomes, Question

LEAST_CHANCE = 0.02


def _outcomes(question: Question, cohort: Cohort, terms: Sequence[Term]) -> Outcomes:
    if not terms:
        return Outcomes(cohort.outcome)
    rows, responded = question.rows, 1.0 * cohort.observed

    def held_out(target: np.ndarray, weights: np.ndarray) -> np.ndarray:
        design = DesignMatrix([terms], question.treatments.seen, replace(rows, weights=weights))
        fit = Ridge(design, design.depth == 0, target, Calibration()).fit(target)
        return fit.fitted + fit.residual - fit.held_out

    mean, index = held_out(cohort.outcome, rows.weights * responded), held_out(responded, rows.weights)
    chance = chances(index[:, None], responded, rows.weights, LEAST_CHANCE)[:, 1]
    return Outcomes(mean + np.nan_to_num(cohort.outcome - mean) / chance)


def amend(question: Question, cohort: Cohort) -> Question:
    """The question with an outcome for everyone."""
    if cohort.observed.all():
        return question
    return replace(question, outcomes=functools.partial(_outcomes, question, cohort))
