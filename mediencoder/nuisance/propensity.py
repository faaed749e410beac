"""The chance of each arm, from held-out ridge regressions of the treatment."""

import numpy as np
from scipy.special import expit, logit


def propensities(indexes: np.ndarray, treatment: np.ndarray, weights: np.ndarray, clip: float) -> np.ndarray:
    """Each arm's chance, (n, arms), from an index for each arm but the reference that rises with it, (n, arms − 1).

    Least squares finds the same direction as discriminant analysis, so only its scale and level are left to fit.
    """
    among = [np.isin(treatment, (0, arm)) for arm in range(1, indexes.shape[1] + 1)]
    links = [_link(index, treatment > 0, weights * rows) for index, rows in zip(indexes.T, among, strict=True)]
    odds = np.exp(np.column_stack([np.zeros(len(treatment)), *links]).clip(-30, 30))
    return (odds / odds.sum(1, keepdims=True)).clip(clip, 1 - clip)


def _link(index: np.ndarray, event: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The log odds by logistic regression on one index. A held-out index that tells nothing falls with the event."""
    design = np.column_stack([np.ones(len(index)), (index - index.mean()) / (index.std() or 1)])
    level = logit(np.average(event, weights=weights))
    slopes, ridge = np.array([level, 0.0]), np.diag([1e-9, 0.1])
    for _ in range(12):
        fitted = expit(design @ slopes)
        curvature = (design.T * weights * fitted * (1 - fitted)) @ design + ridge
        slopes += np.linalg.solve(curvature, (weights * (event - fitted)) @ design - ridge @ slopes).clip(-1.5, 1.5)
    return design @ slopes if slopes[1] > 0 else np.full(len(index), level)
