"""Ridge and logistic ridge, with a penalty for each group of features chosen by the marginal likelihood.

scikit-learn's evidence fits have one penalty for all features or one for each, and none is logistic. The updates
are MacKay's fixed point (Bayesian interpolation, 1992), with Laplace's approximation in the logistic case.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor
from scipy.linalg.lapack import dtrtri
from scipy.special import expit, logit

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.dependence import design_effect
from mediencoder.nuisance.task import Features

ROUNDS = 6
PENALTIES = {False: (1e-3, 1e6), True: (0.3, 1e6)}
"""The range of a penalty. A logistic fit needs a floor, as separated classes would take it to 0."""


class Penalised(NamedTuple):
    link: np.ndarray
    """Every subject's prediction, on the logit scale for a logistic fit."""
    slopes: np.ndarray
    penalties: np.ndarray
    """The penalty chosen for each feature, in subjects: large where its group explains nothing."""


def penalised_fit(
    cohort: Cohort,
    features: Features,
    target: np.ndarray,
    rows: np.ndarray,
    logistic: bool,
    offset: np.ndarray | None = None,
) -> Penalised:
    """Fit `target` on `rows`, as an addition to `offset` if there is one."""
    weights, observed = cohort.row_weights[rows] / cohort.row_weights[rows].mean(), target[rows]
    mean = weights @ observed / len(rows)
    start = logit((mean * len(rows) + 0.5) / (len(rows) + 1)) if logistic else mean
    if features.design.shape[1] == 0 or np.ptp(observed) == 0:
        idle = np.zeros(len(features.groups))
        return Penalised(np.full(cohort.n, start), idle, idle + PENALTIES[logistic][1])
    offset = np.full(cohort.n, start) if offset is None else offset
    centred = features.design - weights @ features.design[rows] / len(rows)
    design = np.column_stack([np.ones(len(rows)), centred[rows]])
    clusters = None if cohort.clusters is None else cohort.clusters[rows]
    weights = weights / design_effect(design[:, 1:], observed - mean, weights, clusters)

    groups = np.unique(features.groups, return_inverse=True)[1]
    penalties = np.full(groups.max() + 1, 10.0)
    coefficients = np.zeros(len(groups) + 1)
    gram = _gram(design, weights) if not logistic else None
    for _ in range(ROUNDS):
        link = offset[rows] + design @ coefficients
        fitted = expit(link) if logistic else link
        ridge = np.concatenate([[1e-6], penalties[groups]])
        curvature = _gram(design, weights * (fitted * (1 - fitted)).clip(1e-4)) if gram is None else gram
        root = dtrtri(np.triu(cho_factor(curvature + np.diag(ridge), check_finite=False)[0]))[0]
        gradient = design.T @ (weights * (observed - fitted))
        gradient[1:] -= ridge[1:] * coefficients[1:]
        step = root @ (root.T @ gradient)
        # A Newton step from far away can overshoot when events are rare.
        coefficients += step / max(np.sqrt(np.mean((design @ step) ** 2)) / 2, 1) if logistic else step
        used = np.bincount(groups, 1 - ridge[1:] * np.einsum("ij,ij->i", root, root)[1:])
        noise = 1.0
        if not logistic:
            left = max(weights.sum() - used.sum() - 1, 0.1 * weights.sum())
            noise = weights @ (observed - offset[rows] - design @ coefficients) ** 2 / left
        size = np.bincount(groups, coefficients[1:] ** 2)
        penalties = np.clip(noise * used / np.maximum(size, 1e-300), *PENALTIES[logistic])
    return Penalised(offset + coefficients[0] + centred @ coefficients[1:], coefficients[1:], penalties[groups])


def _gram(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    scaled = design * np.sqrt(weights)[:, None]
    return scaled.T @ scaled
