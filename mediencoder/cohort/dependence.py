"""How much information clusters and unequal weights take away."""

import numpy as np

from mediencoder.cohort.cohort import Cohort


def cluster_sums(values: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
    """Rows of `values` added up within each cluster, in the order of the cluster numbers."""
    if clusters is None:
        return values
    order = np.argsort(clusters, kind="stable")
    return np.add.reduceat(values[order], np.flatnonzero(np.diff(clusters[order], prepend=-1)), axis=0)


def weighting_covariance(values: np.ndarray, cohort: Cohort) -> np.ndarray:
    """What the covariance of the weighted column means of `values` gains, or loses, as the weights were estimated.

    Weights for delayed entry add the error of their model. Those of a subsample remove what the whole cohort tells,
    which is left in where there are clusters.
    """
    share = cohort.row_weights[:, None] / cohort.row_weights.sum()
    parts = fixed = share * (values - share.T @ values)
    if cohort.weights is not None and cohort.entry_model:
        parts = parts + cohort.entry_model.influence @ (cohort.entry_model.gradient.T @ parts)
    if cohort.weights is not None and cohort.subsample and cohort.clusters is None:
        parts = cohort.subsample.influence(parts)
    parts, fixed = (cluster_sums(each, cohort.clusters) for each in (parts, fixed))
    return parts.T @ parts - fixed.T @ fixed


def effective_clusters(weights: np.ndarray, clusters: np.ndarray) -> float:
    """How many clusters of equal weight would give as even a spread: Kish's count, and at least 2."""
    share = np.bincount(clusters, weights) / weights.sum()
    return max(round(1 / float(share @ share), 6), 2.0)


def design_effect(
    features: np.ndarray, residual: np.ndarray, weights: np.ndarray, clusters: np.ndarray | None
) -> float:
    """The factor, at least 1, by which the design inflates the variance of a typical regression slope.

    Case–control weights would give less than 1, but a logistic fit that is penalised so little overfits the controls.
    """
    if clusters is None and np.ptp(weights) == 0:
        return 1.0
    weights = weights / weights.mean()
    products = features * residual[:, None]
    simple = weights @ np.square(products).sum(1)
    actual = np.square(cluster_sums(products * weights[:, None], clusters)).sum()
    return float(max(actual / simple, 1.0)) if simple > 0 else 1.0


def effective_rows(columns: np.ndarray, clusters: np.ndarray | None) -> float:
    """The number of independent rows that would estimate the correlations of these centred columns as well."""
    n = len(columns)
    mates = 0.0 if clusters is None else np.square(np.bincount(clusters)).sum() / n - 1
    if mates == 0:
        return n
    within = (np.square(cluster_sums(columns, clusters)).sum() / np.square(columns).sum() - 1) / mates
    return float(n / (1 + mates * np.clip(within, 0, 1) ** 2))
