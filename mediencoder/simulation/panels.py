"""Mechanisms with normal factors that act linearly, and a panel of columns that measures them with noise."""

import numpy as np
from scipy.special import ndtri

from mediencoder.config.simulate import Simulate
from mediencoder.simulation.law import Law, Measured, two_arms

_DIRECT = 0.3
_ITEM_NOISE = 1.5
"""Beside a signal of variance 1 in each column. A score of the default panels is then nearly nine tenths signal."""


def _read(factors: np.ndarray, loadings: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    columns = (factors @ loadings).astype(np.float32)
    return columns + noise * rng.standard_normal(columns.shape, np.float32)


class _LinearFactors:
    """Normal confounders, and independent normal mediators that the treatment moves by `step`."""

    def __init__(
        self, dimension: int, step: np.ndarray, slope: np.ndarray, confounding: tuple[float, float, float]
    ) -> None:
        """`confounding` is the slope of the log odds, the mediators and the signal in the confounders' scaled sum."""
        self.dimension, self.step, self.slope, self.confounding = dimension, step, slope, confounding

    def confounders(self, uniform: np.ndarray) -> np.ndarray:
        return ndtri(uniform)

    def law(self, confounders: np.ndarray) -> Law:
        log_odds, level, signal = np.outer(self.confounding, confounders.sum(1) / np.sqrt(self.dimension))
        return Law(
            propensity=two_arms(log_odds),
            mediator_mean=level[:, None, None] * (self.slope != 0) + np.outer([0, 1], self.step),
            mediator_root=np.eye(len(self.step)),
            baseline=signal[:, None] + [0, _DIRECT],
            slope=np.tile(self.slope, (1, 2, 1)),
        )


class ProteinPanel(_LinearFactors):
    """Six factors mediate, and every protein is a noisy mix of them. The covariates are observed."""

    def __init__(self, spec: Simulate, rng: np.random.Generator) -> None:
        _, p, q = spec.shape
        super().__init__(p, np.full(6, 0.4 * spec.strength), np.full(6, 0.35), (0.5, 0.2, 0.8))
        self.loadings = rng.normal(0, 6**-0.5, (6, q))

    def measure(self, confounders: np.ndarray, mediators: np.ndarray, rng: np.random.Generator) -> Measured:
        return Measured(confounders, _read(mediators, self.loadings, _ITEM_NOISE, rng))


class NoisyItems(_LinearFactors):
    """Four factors confound, and every covariate is a noisy mix of them. The first three mediator columns act."""

    def __init__(self, spec: Simulate, rng: np.random.Generator) -> None:
        _, p, self.q = spec.shape
        super().__init__(4, np.full(3, 0.4 * spec.strength), np.full(3, 0.35), (0.9, 0.1, 1.5))
        self.loadings = rng.normal(0, 0.5, (4, p))

    def measure(self, confounders: np.ndarray, mediators: np.ndarray, rng: np.random.Generator) -> Measured:
        block = np.hstack([mediators, rng.standard_normal((len(mediators), self.q - 3))])
        items = _read(confounders, self.loadings, _ITEM_NOISE, rng)
        return Measured(items, block, active=np.flatnonzero(self.step))


class Expression(_LinearFactors):
    """A hundred factors, whose variance falls as one over their rank. The 2nd, 5th and 12th mediate."""

    _RANKS = np.arange(1, 101)

    def __init__(self, spec: Simulate, rng: np.random.Generator) -> None:
        _, p, q = spec.shape
        super().__init__(p, np.full(3, 0.4 * spec.strength), np.full(3, 0.35), (0.5, 0.2, 0.8))
        variances = 1 / self._RANKS / (1 / self._RANKS).sum()
        self.loadings = np.sqrt(variances)[:, None] * rng.standard_normal((len(variances), q))

    def measure(self, confounders: np.ndarray, mediators: np.ndarray, rng: np.random.Generator) -> Measured:
        factors = rng.standard_normal((len(mediators), len(self._RANKS)))
        factors[:, np.isin(self._RANKS, (2, 5, 12))] = mediators
        return Measured(confounders, _read(factors, self.loadings, 1.0, rng))
