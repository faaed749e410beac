"""Outcomes missing at random, given treatment, covariates and mediators."""

from dataclasses import replace

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.questions.question import Missingness, Outcomes, Question


def completed(outcome: np.ndarray, mean: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Y* = μ + responded / chance · (Y − μ), the augmented inverse probability weighting of Robins et al. (1994).

    It has the outcome's conditional mean if either the regression μ or the chance of response is right.
    """
    return mean + np.nan_to_num(outcome - mean) / chance


def amend(question: Question, cohort: Cohort) -> Question:
    """The question with an outcome for everyone."""

    def outcomes(models: Missingness) -> Outcomes:
        fitted = models.dropout()
        return Outcomes(cohort.outcome if fitted is None else completed(cohort.outcome, *fitted))

    return question if cohort.observed.all() else replace(question, outcomes=outcomes)
