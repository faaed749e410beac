"""What the stages hand to each other.

A *pair* (a, b) names θ(a, b): the mean outcome under arm a with the mediators as under arm b. With a dose, 0 is the
dose as seen and 1 the shifted one, and (0, 1) has no meaning.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


def pairs_of(arms: int) -> list[tuple[int, int]]:
    """The pairs that compare each arm with the reference: (0, 0), then (a, a), (a, 0) and (0, a) for each arm."""
    return [(0, 0), *(pair for a in range(1, arms) for pair in ((a, a), (a, 0), (0, a)))]


@dataclass(frozen=True)
class Predictions:
    """Each subject's nuisance values: cross-fitted, or a ridge's with the subject's own residual left out."""

    propensity: np.ndarray
    """π, clipped: (n, arms)."""
    mediator_propensity: np.ndarray
    """ρ, the same given the mediators too: (n, arms)."""
    outcome: np.ndarray
    """μ_a, the mean outcome in each arm given covariates and mediators: (n, arms)."""
    nested: np.ndarray
    """μ_ab, the mean of μ_a in arm b given covariates: (n, pairs). For a = b it is the arm regression."""
    response: np.ndarray
    """The chance that the outcome is observed: (n,). Ones when none is missing."""
    residuals: np.ndarray
    """The outcome less its prediction from treatment and covariates, and from the mediators too: (n, 2). 0 where the
    outcome is missing."""


@dataclass(frozen=True)
class Weights:
    """The weights in the scores, with mean 1. Those from propensities are 0 outside their arm; balancing weights are
    not, where the arms share their slopes. Sampling weights are not included."""

    arm: np.ndarray
    """Carries arm b to the population: (n, arms)."""
    cross: np.ndarray
    """Carries arm a's subjects with an outcome to the population with arm b's mediators: (n, pairs)."""


@dataclass(frozen=True)
class Scored:
    """The influence function scores of one split."""

    scores: np.ndarray
    """(n, pairs); their mean under the sampling weights estimates each θ."""
    inflated: np.ndarray
    """The same with residuals inflated for their leverage, for standard errors."""
    weights: Weights
    """The weights used, after any calibration."""
    shortfall: np.ndarray | None = None
    """For a rare outcome, each subject's expected squared residual less the one seen: (n,)."""
    selection: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    """The post-selection variance, which no subject's score shows: independent errors, each a row of standard
    deviations, (errors, pairs)."""
    shrinkage: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    """The same for the bias that the ridges' shrinkage may leave, with a row for each feature."""
    balanced: bool = False
    """Whether the estimate is the outcome times `weights.cross`, which then give the degrees of freedom."""
    unit: float = 1.0
    """Differences of scores are those of the weights divided by this."""

    @classmethod
    def of(cls, tree: dict[str, Any]) -> "Scored":
        """The record that `asdict` made this tree of."""
        return cls(**{**tree, "weights": Weights(**tree["weights"])})
