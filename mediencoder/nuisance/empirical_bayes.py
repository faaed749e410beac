"""Empirical Bayes: a penalty for each group of features, by the marginal likelihood.

scikit-learn's Bayesian ridges have one penalty for all features or one for each. The updates are MacKay's fixed point
(Bayesian interpolation, 1992). Group 0 is free, and a penalty is in subjects.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from mediencoder.config.constants import CAUTION, PENALTY_ROUNDS, PENALTY_START
from mediencoder.errors import FitError


def inverse_root(gram: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """The triangle R for which R·Rᵀ is the inverse of `gram` with `ridge` on its diagonal."""
    if not len(gram):
        return gram
    factor, failed = dpotrf(gram + np.diag(ridge + 1e-11 * gram.diagonal().max()), clean=1, overwrite_a=1)
    if failed:
        raise FitError("A regression could not be solved. Look for extreme or non-finite values in the codes.")
    return dtrtri(factor, overwrite_c=1)[0]


def penalties(
    gram: np.ndarray, moments: np.ndarray, groups: np.ndarray, total: float | None, rows: float, inflation: float = 1.0
) -> np.ndarray:
    """Each column's penalty.

    Parameters
    ----------
    gram, moments, total
        ΦᵀΦ, Φᵀy and yᵀy. Without `total` the noise has variance 1, as in a Newton step of a likelihood.
    rows
        The number of rows.
    inflation
        By how much clusters, sets and weights inflate the variance of a slope.
    """
    free = np.arange(groups.max(initial=0) + 1) == 0
    penalty = np.where(free, 1e-8, PENALTY_START)
    for _ in range(PENALTY_ROUNDS if total is None or total > 0 else 0):
        root = inverse_root(gram, penalty[groups])
        slopes = root @ (root.T @ moments)
        used = np.bincount(groups, 1 - penalty[groups] * np.einsum("ij,ij->i", root, root), len(free))
        noise = inflation
        if total is not None:
            left = max(total - 2 * moments @ slopes + slopes @ gram @ slopes, 1e-9 * total)
            noise *= left / max(rows - inflation * used.sum(), 0.1 * rows)
        wanted = noise * used / np.bincount(groups, slopes**2, len(free)).clip(1e-300)
        penalty = np.where(free, 1e-8, wanted.clip(1e-4, 1e3 * rows))
    return penalty[groups]


def cautious(gram: np.ndarray, ridge: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The penalties if each group's variance were `CAUTION` standard errors larger."""
    root = inverse_root(gram, ridge)
    covariance, lowered = root @ root.T, ridge.copy()
    for group in np.unique(groups[groups > 0]):
        index = np.flatnonzero(groups == group)
        penalty = ridge[index[0]]
        information = np.square(penalty * np.eye(len(index)) - penalty**2 * covariance[np.ix_(index, index)]).sum() / 2
        lowered[index] = 1 / (1 / penalty + max(information, 1e-12) ** -0.5 * CAUTION)
    return lowered
