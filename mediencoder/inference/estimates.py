"""From the scores of repeated splits to each θ and their joint covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mediencoder.data.dependence import cluster_sums
from mediencoder.inference.rare import unseen_covariance
from mediencoder.inference.records import Scored


@dataclass(frozen=True)
class Estimates:
    """Every θ, in the order of `pairs_of`, with what is needed for an interval on any function of them."""

    theta: np.ndarray
    """(pairs,)"""
    sampling: np.ndarray
    """Covariance from sampling subjects or clusters: (pairs, pairs)."""
    splitting: np.ndarray
    """Covariance from the random splits, which is what another seed would change."""
    dof: float
    """Degrees of freedom for intervals; infinite without clusters."""

    @property
    def covariance(self) -> np.ndarray:
        return self.sampling + self.splitting


def mean_covariance(values: np.ndarray, weights: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
    """Covariance of the weighted column means of `values`, cluster-robust and corrected for few clusters."""
    share = weights / weights.sum()
    influence = cluster_sums(share[:, None] * (values - share @ values), clusters)
    return influence.T @ influence * len(influence) / (len(influence) - 1)


def combine(splits: Sequence[Scored], weights: np.ndarray, clusters: np.ndarray | None) -> Estimates:
    """Average the splits, with the spread between them in the covariance."""
    scores = np.array([split.scores for split in splits])
    thetas = np.average(scores, axis=1, weights=weights)
    sampling = mean_covariance(np.mean([split.inflated for split in splits], axis=0), weights, clusters)
    sampling += unseen_covariance(splits, weights)
    splitting = np.cov(thetas.T) / len(splits) if len(splits) > 1 else np.zeros_like(sampling)
    dof = np.inf if clusters is None else len(np.unique(clusters)) - 1.0
    return Estimates(thetas.mean(0), sampling, splitting, dof)
