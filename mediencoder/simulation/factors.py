"""Mechanisms whose effect passes through hidden factors that are hard to recover from the columns."""

import numpy as np
from scipy.special import logit, ndtri

from mediencoder.config.simulate import Simulate
from mediencoder.simulation.law import Law, Measured, two_arms

FACTORS = 3
_HIDDEN_UNITS = 32


def standardised(values: np.ndarray) -> np.ndarray:
    """Each column with mean 0 and, unless it is constant, variance 1."""
    return (values - values.mean(0)) / np.maximum(values.std(0), 1e-9)


class Network:
    """Columns that are the outputs of a random two-layer network of all the factors, under as much noise as signal."""

    def __init__(self, width: int, rng: np.random.Generator) -> None:
        self.first = rng.normal(0, 1.2, (FACTORS, _HIDDEN_UNITS)), rng.standard_normal(_HIDDEN_UNITS)
        self.second = 0.45 * rng.standard_normal((_HIDDEN_UNITS, width), np.float32)
        self.offset = 0.5 * rng.standard_normal(width, np.float32)

    def __call__(self, factors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        hidden = np.tanh(factors @ self.first[0] + self.first[1]).astype(np.float32)
        signal = standardised(np.tanh(hidden @ self.second + self.offset))
        return signal + rng.standard_normal(signal.shape, np.float32)


class Counts:
    """log1p of sparse Poisson counts, whose log rates are linear in the factors."""

    def __init__(self, width: int, rng: np.random.Generator) -> None:
        self.loadings, self.offset = rng.normal(0, 0.8, (FACTORS, width)), rng.normal(-0.5, 1, width)

    def __call__(self, factors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.log1p(rng.poisson(np.minimum(np.exp(factors @ self.loadings + self.offset), 1e6)))


class Themselves:
    """The factors as they are, and noise in any further columns."""

    def __init__(self, width: int, rng: np.random.Generator) -> None:
        self.idle = width - FACTORS

    def __call__(self, factors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.hstack([factors, rng.standard_normal((len(factors), self.idle))])


_MEASUREMENTS: dict[str, type[Network | Counts | Themselves]] = {
    "network": Network,
    "counts": Counts,
    "themselves": Themselves,
}


class HiddenFactors:
    """Three confounding and three mediating factors. Treatment and outcome are not linear in the confounders."""

    dimension = FACTORS

    def __init__(self, spec: Simulate, rng: np.random.Generator, through: str, exposed: float = 0.5) -> None:
        self.intercept = logit(exposed)
        self.to_treatment = rng.uniform(0.3, 0.6, FACTORS)
        self.to_outcome = np.r_[rng.uniform(0.6, 1.2, FACTORS), 0.6, 0.5]
        self.to_mediators = rng.uniform(0.1, 0.4, (FACTORS, FACTORS))
        self.step = spec.strength * rng.uniform(0.2, 0.5, FACTORS)
        self.slope = rng.uniform(0.4, 0.8, FACTORS)
        self.measurements = [_MEASUREMENTS[through](width, rng) for width in spec.shape[1:]]

    def confounders(self, uniform: np.ndarray) -> np.ndarray:
        return np.sqrt(3) * (2 * uniform - 1)

    def terms(self, confounders: np.ndarray) -> np.ndarray:
        """The functions of the confounders in which the outcome is linear: (n, 5)."""
        first, second, third = confounders.T
        return np.column_stack([confounders, first * second, np.sin(2 * third)])

    def law(self, confounders: np.ndarray) -> Law:
        terms = self.terms(confounders)
        return Law(
            propensity=two_arms(self.intercept + terms @ np.r_[self.to_treatment, 0.3, 0]),
            mediator_mean=(confounders @ self.to_mediators)[:, None] + np.outer([0, 1], self.step),
            mediator_root=np.eye(FACTORS),
            baseline=(terms @ self.to_outcome)[:, None] + [0, 0.5],
            slope=np.tile(self.slope, (1, 2, 1)),
        )

    def measure(self, confounders: np.ndarray, mediators: np.ndarray, rng: np.random.Generator) -> Measured:
        of_covariates, of_mediators = self.measurements
        return Measured(of_covariates(confounders, rng), of_mediators(mediators, rng))


class LoudFactors:
    """Eight loud, idle factors, and a quiet one that mediates. A narrow code that only reconstructs drops it."""

    def __init__(self, spec: Simulate, rng: np.random.Generator) -> None:
        _, self.dimension, q = spec.shape
        self.step, self.slope = spec.strength * rng.uniform(0.5, 0.8), rng.uniform(0.6, 0.9)
        self.to_treatment, self.to_mediator, self.to_outcome = (
            rng.uniform(0.3, 0.8, (3, self.dimension)) * np.c_[[1, 0.5, 1.5]] / np.sqrt(self.dimension)
        )
        self.loadings = rng.standard_normal((9, q), np.float32)
        self.loadings[0] *= 0.35

    def confounders(self, uniform: np.ndarray) -> np.ndarray:
        return ndtri(uniform)

    def law(self, confounders: np.ndarray) -> Law:
        return Law(
            propensity=two_arms(confounders @ self.to_treatment),
            mediator_mean=((confounders @ self.to_mediator)[:, None] + [0, self.step])[..., None],
            mediator_root=np.eye(1),
            baseline=(confounders @ self.to_outcome)[:, None] + [0, 0.5],
            slope=np.full((1, 2, 1), self.slope),
        )

    def measure(self, confounders: np.ndarray, mediators: np.ndarray, rng: np.random.Generator) -> Measured:
        factors = np.hstack([mediators, rng.standard_normal((len(mediators), len(self.loadings) - 1))])
        block = factors.astype(np.float32) @ self.loadings
        return Measured(confounders, block + rng.standard_normal(block.shape, np.float32))
