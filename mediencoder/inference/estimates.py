"""From the scores of repeated splits to each θ and their joint covariance."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from mediencoder.cohort.dependence import cluster_sums, effective_clusters
from mediencoder.inference.rare import unseen_covariance
from mediencoder.inference.records import Scored, pairs_of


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
    """Degrees of freedom for intervals; infinite for a large sample."""

    @property
    def covariance(self) -> np.ndarray:
        return self.sampling + self.splitting


def mean_influence(values: np.ndarray, weights: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
    """Each subject's or cluster's part in the error of the weighted column means of `values`.

    A cluster draws the mean toward itself by its share of the weight, which hides that share of its variance. Restoring
    it is Bell and McCaffrey's correction, and gives G/(G − 1) for G equal clusters.
    """
    share = weights / weights.sum()
    leverage = 1 / np.count_nonzero(share) if clusters is None else cluster_sums(share[:, None], clusters)
    return cluster_sums(share[:, None] * (values - share @ values), clusters) / np.sqrt(np.maximum(1 - leverage, 1e-12))


def mean_covariance(values: np.ndarray, weights: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
    """Covariance of the weighted column means of `values`, cluster-robust and corrected for few or unequal clusters."""
    influence = mean_influence(values, weights, clusters)
    return influence.T @ influence


def combine(splits: Sequence[Scored], weights: np.ndarray, clusters: np.ndarray | None) -> Estimates:
    """Average the splits, with the spread between them in the covariance."""
    scores = np.array([split.scores for split in splits])
    thetas = np.average(scores, axis=1, weights=weights)
    sampling = mean_covariance(np.mean([split.inflated for split in splits], axis=0), weights, clusters)
    sampling += unseen_covariance(splits, weights)
    splitting = np.cov(thetas.T) / len(splits) if len(splits) > 1 else np.zeros_like(sampling)
    return Estimates(thetas.mean(0), sampling, splitting, degrees_of_freedom(splits[0], weights, clusters))


def degrees_of_freedom(scored: Scored, weights: np.ndarray, clusters: np.ndarray | None) -> float:
    """Satterthwaite's, for the direct or total effect that rests on the fewest subjects or clusters."""
    dof = np.inf if clusters is None else effective_clusters(weights, clusters) - 1
    if not scored.balanced:
        return dof
    cross, pairs = scored.weights.cross, pairs_of(scored.weights.arm.shape[1])
    effects = cross[:, [k for k, (a, _) in enumerate(pairs) if a]] - cross[:, :1]
    parts = np.square(cluster_sums(np.abs(effects) * weights[:, None], clusters))
    return min(dof, max(float(np.min(parts.sum(0) ** 2 / np.square(parts).sum(0).clip(1e-300))) - 1, 2.0))


def between_imputations(imputations: Sequence[Estimates]) -> np.ndarray:
    """The covariance that missing values add to the mean of several imputations' estimates."""
    return (1 + 1 / len(imputations)) * np.atleast_2d(np.cov([each.theta for each in imputations], rowvar=False))


def pool(imputations: Sequence[Estimates], effects: np.ndarray) -> Estimates:
    """Rubin's rules, with Barnard and Rubin's degrees of freedom for the row of `effects` that has the fewest."""
    if len(imputations) == 1:
        return imputations[0]
    theta, sampling, splitting, dof = (
        np.mean(values, axis=0) for values in zip(*map(astuple, imputations), strict=True)
    )
    missing = between_imputations(imputations)
    whole = np.diag(effects @ (sampling + splitting + missing) @ effects.T)
    share, complete = np.max(np.diag(effects @ missing @ effects.T) / whole.clip(1e-300)), min(dof, 1e9)
    observed = (complete + 1) / (complete + 3) * complete * max(1 - share, 1e-3)
    dof = 1 / (share**2 / (len(imputations) - 1) + 1 / observed)
    return Estimates(theta, sampling + missing, splitting, max(float(dof), 2.0))
