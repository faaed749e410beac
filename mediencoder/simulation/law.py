"""The form that every design shares, which makes its true nuisance functions closed formulas.

Given the confounders, the acting mediators are Gaussian and the outcome's signal is linear in them.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtr

from mediencoder.inference.records import pairs_of

# Without this much noise a binary outcome would be nearly a step function of the signal.
_BINARY_NOISE = 3.0
_COUNT_SLOPE = 0.25


@dataclass(frozen=True)
class Law:
    """The distribution of treatment, acting mediators and signal, given each subject's confounders."""

    propensity: np.ndarray
    """(n, arms)"""
    mediator_mean: np.ndarray
    """(n, arms, k)"""
    mediator_root: np.ndarray
    """(k, k); `noise @ mediator_root` has the mediators' covariance."""
    baseline: np.ndarray
    """The signal with the mediators at 0: (n, arms)."""
    slope: np.ndarray
    """The signal's slope in the mediators: (n, arms, k), or (1, arms, k) when all subjects share it."""

    @property
    def arms(self) -> int:
        return self.propensity.shape[1]

    def signal(self, mediators: np.ndarray) -> np.ndarray:
        """The signal in each arm at those mediators: (n, arms)."""
        return self.baseline + (self.slope * mediators[:, None]).sum(2)

    def moments(self, arm: int, mediator_arm: int) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance of the signal in `arm` when the mediators follow `mediator_arm`."""
        slope = self.slope[:, arm]
        mean = self.baseline[:, arm] + (slope * self.mediator_mean[:, mediator_arm]).sum(1)
        return mean, np.square(slope @ self.mediator_root.T).sum(1)

    def log_density(self, mediators: np.ndarray) -> np.ndarray:
        """Log density of those mediators in each arm, up to a shared constant: (n, arms)."""
        return -np.square((mediators[:, None] - self.mediator_mean) @ np.linalg.inv(self.mediator_root)).sum(2) / 2


@dataclass(frozen=True)
class Link:
    """How the outcome follows from the signal."""

    kind: str
    cut: float = 0.0
    """A binary outcome is 1 where the noisy signal passes this."""

    @classmethod
    def of(cls, kind: str, population: Law, event_rate: float) -> "Link":
        """The link of that kind; a binary one gives `event_rate` in the population."""
        if kind != "binary":
            return cls(kind)
        moments = [population.moments(arm, arm) for arm in range(population.arms)]

        def excess(cut: float) -> float:
            risks = np.column_stack([cls(kind, cut).mean(*each) for each in moments])
            return (population.propensity * risks).sum(1).mean() - event_rate

        return cls(kind, brentq(excess, -1e3, 1e3, xtol=1e-9))

    @classmethod
    def for_signal(cls, kind: str, signal: np.ndarray, event_rate: float) -> "Link":
        """The same, from the signal that each member of the population has."""
        if kind != "binary":
            return cls(kind)
        return cls(kind, brentq(lambda cut: cls(kind, cut).mean(signal).mean() - event_rate, -1e3, 1e3, xtol=1e-9))

    def mean(self, signal: np.ndarray, variance: np.ndarray | float = 0.0) -> np.ndarray:
        """The mean outcome when the signal is Gaussian with that mean and variance."""
        if self.kind == "binary":
            return ndtr((signal - self.cut) / np.sqrt(variance + _BINARY_NOISE**2))
        return np.exp(_COUNT_SLOPE * signal + _COUNT_SLOPE**2 * variance / 2) if self.kind == "count" else signal

    def draw(self, signal: np.ndarray, noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Outcomes, from standard normal `noise`."""
        if self.kind == "binary":
            return (signal + _BINARY_NOISE * noise > self.cut).astype(float)
        return rng.poisson(self.mean(signal)).astype(float) if self.kind == "count" else signal + noise

    def nested(self, law: Law) -> np.ndarray:
        """μ_ab, each subject's mean counterfactual outcome given the confounders: (n, pairs)."""
        return np.column_stack([self.mean(*law.moments(*pair)) for pair in pairs_of(law.arms)])


@dataclass(frozen=True)
class Measured:
    """The columns that an analyst sees."""

    covariates: np.ndarray
    mediators: np.ndarray
    exact: np.ndarray | None = None
    active: np.ndarray | None = None
    """The mediator columns that act alone; None where shared factors carry the effect."""
    layers: dict[str, int] | None = None
    """The number of mediator columns in each layer, in order."""


class Mechanism(Protocol):
    """One draw of a design's coefficients and loadings."""

    dimension: int
    """Number of confounders."""

    def confounders(self, uniform: np.ndarray) -> np.ndarray:
        """The confounders at those points of the unit cube."""

    def law(self, confounders: np.ndarray) -> Law:
        """What follows from those confounders."""

    def measure(self, confounders: np.ndarray, mediators: np.ndarray, rng: np.random.Generator) -> Measured:
        """The observed columns of subjects with those confounders and acting mediators."""


class WithShareTreated:
    """A two-arm mechanism whose log odds of treatment are moved until that share of the population is treated."""

    def __init__(self, mechanism: Mechanism, share: float, points: np.ndarray) -> None:
        self.inner, self.dimension = mechanism, mechanism.dimension
        log_odds = logit(mechanism.law(mechanism.confounders(points)).propensity[:, 1])
        self.offset = brentq(lambda offset: expit(log_odds + offset).mean() - share, -50, 50)

    def confounders(self, uniform: np.ndarray) -> np.ndarray:
        return self.inner.confounders(uniform)

    def law(self, confounders: np.ndarray) -> Law:
        law = self.inner.law(confounders)
        return replace(law, propensity=two_arms(logit(law.propensity[:, 1]) + self.offset))

    def measure(self, confounders: np.ndarray, mediators: np.ndarray, rng: np.random.Generator) -> Measured:
        return self.inner.measure(confounders, mediators, rng)


def two_arms(log_odds: np.ndarray) -> np.ndarray:
    """The propensities (n, 2) at those log odds of treatment."""
    return expit(np.outer(log_odds, [-1, 1]))
