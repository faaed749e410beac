"""Calibration: tilt the weights until they nearly balance, and correct the regressions on the same features.

It is fitted on all rows, outside the cross-fitting, so its standard error rests on simulation and not on a theorem.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.dependence import cluster_sums
from mediencoder.config.estimator import Calibration
from mediencoder.inference.records import Predictions, Scored, Weights, pairs_of
from mediencoder.inference.scores import score_weights
from mediencoder.inference.steadying import steadied

FREE = 1e-8
"""The intercept's penalty."""
INFLATION = 0.85
"""Residuals are divided by (1 − leverage) to this power. One half would undo the correction alone, and is too little
as the steadied regressions have seen the subject too; 1, leave-one-out, gives intervals that are too wide."""


@dataclass(frozen=True)
class Balanced:
    """Features to balance, (n, k), and for each a factor on the penalty: below 1 balances it more exactly."""

    values: np.ndarray
    slack: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, slack: float | np.ndarray = 1.0) -> "Balanced":
        spread = values.std(0)
        varies = spread > 1e-9 * np.abs(values).max(0, initial=0)
        standard = (values - values.mean(0))[:, varies] / spread[varies]
        return cls(standard, np.broadcast_to(slack, len(spread))[varies])

    def __add__(self, other: "Balanced") -> "Balanced":
        return Balanced(np.hstack([self.values, other.values]), np.concatenate([self.slack, other.slack]))


def calibrated_scores(
    cohort: Cohort,
    by_fold: Sequence[Predictions],
    fold: np.ndarray,
    covariates: Balanced,
    mediators: Balanced,
    settings: Calibration,
) -> Scored:
    """The scores from tilted weights and corrected regressions, given each fold's predictions for every subject."""
    before = Balanced(np.ones((cohort.n, 1)), np.array([FREE])) + covariates
    both = before + mediators
    predictions = steadied(by_fold, fold, before.values, both.values)
    sampling, outcome, fitted = cohort.row_weights, np.nan_to_num(cohort.outcome), score_weights(cohort, predictions)
    # The tilt restores the part of a weight that the features explain. In a small sample the rest is mostly noise.
    trust = cohort.n / (cohort.n + settings.tempering)
    start = Weights(fitted.arm**trust, fitted.cross**trust)

    arms = [_Arm(cohort, weights, before, sampling, settings) for weights in start.arm.T]
    scores, inflated, cross = (np.empty_like(start.cross) for _ in range(3))
    for pair, (a, b) in enumerate(pairs_of(len(cohort.levels))):
        mean, arm, responders = outcome, arms[b], arms[b]
        if a != b or not cohort.observed.all():
            responders = _Arm(cohort, start.cross[:, pair], both, sampling * arm.weights, settings)
            mean = responders.corrected(predictions.outcome[:, a], outcome)
        nested = arm.corrected(predictions.nested[:, pair], mean)
        scores[:, pair] = nested + responders.unbiased * (outcome - mean) + arm.unbiased * (mean - nested)
        inflated[:, pair] = nested + responders.influence * (outcome - mean) + arm.influence * (mean - nested)
        cross[:, pair] = responders.weights
    return Scored(scores, inflated, Weights(np.column_stack([arm.weights for arm in arms]), cross))


class _Arm:
    """The subjects with a positive weight, made to resemble the population that the weights `goal` describe.

    Attributes
    ----------
    weights
        The tilted weights.
    unbiased
        What multiplies a subject's residual in the estimate. Without sampling weights it is the tilted weight.
    influence
        What multiplies a subject's residual in the standard error: its weight, with what the correction adds to
        it, inflated because the correction has pulled the fit toward that subject.
    """

    def __init__(
        self, cohort: Cohort, start: np.ndarray, features: Balanced, goal: np.ndarray, settings: Calibration
    ) -> None:
        self.features, self.rows = features.values, np.flatnonzero(start > 0)
        self.own, ridge = features.values[self.rows], settings.penalty * features.slack
        sampling, totals = cohort.row_weights[self.rows], goal @ features.values
        self.mass = tilt(start[self.rows] * sampling, self.own, totals, ridge)
        self.weights, self.influence = np.zeros(cohort.n), np.zeros(cohort.n)
        self.weights[self.rows] = self.mass / sampling

        self.inverse = np.linalg.inv(_curvature(self.own, self.mass, ridge))
        unit = np.unique(self.rows if cohort.clusters is None else cohort.clusters[self.rows], return_inverse=True)[1]
        sums = cluster_sums(self.own * self.mass[:, None], unit)
        leverage = np.minimum(np.einsum("ij,ij->i", sums @ self.inverse, sums) / sums[:, 0], settings.max_leverage)
        added = self.own @ (self.inverse @ (totals - self.mass @ self.own))
        self.influence[self.rows] = self.weights[self.rows] * (1 + added) / (1 - leverage[unit]) ** INFLATION
        self.unbiased = self.weights.copy()
        if cohort.weights is not None:
            self.unbiased[self.rows] /= 1 - self._own_pull(cohort, goal).clip(None, settings.max_leverage)

    def _own_pull(self, cohort: Cohort, goal: np.ndarray) -> np.ndarray:
        """The share by which a subject's sampling weight, and its cluster's, has lowered its own tilted weight.

        Where sampling depends on the outcome, as in a case–control study, this ties the tilt to the residuals and
        biases the estimate. The pull that the lightest weight would have had is the same whatever the outcome, so
        only the excess over it counts.
        """
        sampling = cohort.row_weights
        excess = (sampling * self.weights - goal) * (1 - sampling.min() / sampling)
        imbalance = cluster_sums(self.features * excess[:, None], cohort.clusters)
        unit = self.rows if cohort.clusters is None else cohort.clusters[self.rows]
        return np.einsum("ij,ij->i", self.own @ self.inverse, imbalance[unit])

    def corrected(self, fit: np.ndarray, target: np.ndarray) -> np.ndarray:
        """`fit` plus a weighted ridge correction toward `target`.

        It is linear for a binary outcome too: the weights balance the features and not their exponentials, so a
        logistic correction's noise would reach the estimate.
        """
        return fit + self.features @ (self.inverse @ (self.own.T @ (self.mass * (target - fit)[self.rows])))


def _curvature(features: np.ndarray, mass: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    scaled = features * np.sqrt(mass)[:, None]
    return scaled.T @ scaled + np.diag(ridge)


def tilt(weights: np.ndarray, features: np.ndarray, totals: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """The nearest weights, in entropy, whose feature totals come close to `totals`. The first feature is 1."""
    weights = weights * totals[0] / weights.sum()
    slopes, now = np.zeros(len(totals)), weights

    def tilted(slopes: np.ndarray) -> tuple[np.ndarray, float]:
        values = weights * np.exp((features @ slopes).clip(-30, 30))
        return values, values.sum() - totals @ slopes + ridge @ slopes**2 / 2

    objective = weights.sum()
    for _ in range(50):
        gradient = now @ features - totals + ridge * slopes
        step = np.linalg.solve(_curvature(features, now, ridge), gradient)
        if gradient @ step < 1e-13 * totals[0]:
            break
        while (trial := tilted(slopes - step))[1] > objective and np.abs(step).max() > 1e-12:
            step /= 2
        slopes, (now, objective) = slopes - step, trial
    return now * totals[0] / now.sum()
