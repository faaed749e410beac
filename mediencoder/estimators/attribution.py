"""What stage 2 hands on, so that single mediators and groups are adjusted for the covariates as the joint effect is."""

import numpy as np

from mediencoder.estimators.balancing import Balancing
from mediencoder.estimators.interface import Estimator, Problem, Solution
from mediencoder.execution.units import Tree
from mediencoder.features.design_matrix import DesignMatrix
from mediencoder.nuisance.ridge import Ridge

LEAST_KEPT = 0.3
"""The share of a direction that the ridge must leave unshrunk for it to be adjusted for."""
MOST_CELLS = 2**24


def _directions(ridge: Ridge, reads: np.ndarray) -> np.ndarray:
    """The combinations of the ridge's columns, among the groups that `reads` marks, that it hardly shrinks."""
    design, own = ridge.design, reads[ridge.groups]
    columns, scale = ridge.columns[own], ridge.penalties[own] ** -0.5
    energy, axes = np.linalg.eigh(design.gram[np.ix_(columns, columns)] * np.outer(scale, scale))
    kept = np.flatnonzero(energy / (1 + energy) > LEAST_KEPT)[::-1]
    kept = kept[: min(len(design.values) // 5, max(MOST_CELLS // len(design.values), 20))]
    combinations = np.zeros((len(design.groups), len(kept)))
    combinations[columns] = scale[:, None] * axes[:, kept] * np.sqrt(len(design.values) / energy[kept])
    return (design.values @ combinations).astype(np.float32)


def attribution_of(problem: Problem, estimator: Estimator, solution: Solution) -> Tree:
    """The functions of the `covariates` that matter, and their `modifiers` of the treatment's effect: (n, k) each.

    They are found in the first split alone, and under `one_step` only for groups. The mediators are not read.
    """
    if problem.split.number:
        return {}
    if isinstance(estimator, Balancing):
        ridge = estimator.nested_ridge
    elif problem.cohort.groups:
        design = DesignMatrix(problem.features.terms[:1], problem.question.treatments.seen, problem.question.rows)
        outcome = estimator.outcomes.main
        ridge = Ridge(
            design, design.depth == 0, np.nan_to_num(outcome, nan=np.nanmean(outcome)), problem.settings.calibration
        )
    else:
        return {}
    treated = ridge.design.reads_treatment
    return {
        "covariates": _directions(ridge, ~treated),
        "modifiers": _directions(ridge, treated & (np.arange(len(treated)) > 0)),
    }
