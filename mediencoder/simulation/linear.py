"""Linear mechanisms: single acting columns, and the cohort behind clusters, weights and the other study designs."""

import numpy as np
from scipy.special import expit, ndtri, softmax

from mediencoder.config.simulate import Simulate
from mediencoder.simulation.law import Law, Measured

SEX = 1
"""The cohort's binary confounder, by position."""


def _idle(loadings: np.ndarray, n: int, rng: np.random.Generator, columns: np.ndarray, own: np.ndarray) -> np.ndarray:
    """A block that shares factors with no effect. `own` stands in place of the noise of those `columns`."""
    block = rng.standard_normal((n, loadings.shape[1]), np.float32)
    block[:, columns] = own
    block += rng.standard_normal((n, len(loadings)), np.float32) @ loadings
    return block


class SingleColumns:
    """`sparse` and `diffuse`: observed covariates, and mediator columns that each carry a part of the effect."""

    def __init__(self, spec: Simulate, rng: np.random.Generator) -> None:
        _, self.dimension, q = spec.shape
        count, size = (5, 1.0) if spec.design == "sparse" else (50, 1 / 3)
        self.shift = spec.strength * size * rng.uniform(0.3, 0.6, count)
        self.slope = size * rng.uniform(0.4, 0.8, count)
        self.to_treatment = rng.uniform(-1.1, 1.1, self.dimension) / np.sqrt(self.dimension)
        self.to_outcome = rng.standard_normal(self.dimension) / np.sqrt(self.dimension)
        self.to_mediators = 0.4 * rng.standard_normal((self.dimension, count)) / np.sqrt(self.dimension)
        self.active = np.sort(rng.choice(q, count, replace=False))
        self.loadings = rng.standard_normal((6, q), np.float32)

    def confounders(self, uniform: np.ndarray) -> np.ndarray:
        return ndtri(uniform)

    def law(self, confounders: np.ndarray) -> Law:
        treated = expit(confounders @ self.to_treatment)
        return Law(
            propensity=np.column_stack([1 - treated, treated]),
            mediator_mean=(confounders @ self.to_mediators)[:, None] + np.outer([0, 1], self.shift),
            mediator_root=np.eye(len(self.shift)),
            baseline=(confounders @ self.to_outcome)[:, None] + [0, 0.7],
            slope=np.tile(self.slope, (1, 2, 1)),
        )

    def measure(self, confounders: np.ndarray, mediators: np.ndarray, rng: np.random.Generator) -> Measured:
        block = _idle(self.loadings, len(mediators), rng, self.active, mediators)
        return Measured(confounders, block, active=self.active if self.shift.any() else self.active[:0])


class ThreeConfounders:
    """Three confounders and two hidden mediators.

    The first two confounders drive treatment. The second (sex) and third change the size of the effects, so an analysis
    that averages over the wrong population is biased.
    """

    dimension = 3

    def __init__(self, spec: Simulate, rng: np.random.Generator) -> None:
        self.design, (_, self.p, q) = spec.design, spec.shape
        self.dose = np.array([0, 0.5, 1] if spec.design == "arms" else [0, 1])
        self.to_treatment = np.r_[rng.uniform(0.4, 0.7, 2), 0]
        self.modifiers = np.array([0, 0.4, 0.5])
        if spec.design in ("sparse_confounding", "exact"):
            self.to_treatment[2], self.modifiers[:] = rng.uniform(0.4, 0.7), 0
        if spec.design == "arms":
            self.to_treatment[2] = 0.8
        self.shift = spec.strength * rng.uniform(0.3, 0.6, 2)
        self.slope = rng.uniform(0.5, 0.9, 2)
        self.to_mediators = rng.uniform(0.1, 0.4, (3, 2))
        self.to_outcome = rng.uniform(0.4, 0.8, 3)
        self.mediator_loadings = rng.standard_normal((2, q), np.float32)
        self.covariate_loadings = rng.standard_normal((5, self.p), np.float32)
        self.columns = np.sort(rng.choice(self.p, 3, replace=False))

    def confounders(self, uniform: np.ndarray) -> np.ndarray:
        values = ndtri(uniform)
        values[:, SEX] = np.where(uniform[:, SEX] > 0.5, 1, -1)
        return values

    def law(self, confounders: np.ndarray) -> Law:
        size = np.outer(1 + confounders @ self.modifiers, self.dose)
        mediator_size = np.outer(1 + confounders @ self.modifiers / 2, self.dose)
        return Law(
            propensity=softmax(np.outer(confounders @ self.to_treatment, self.dose), axis=1),
            mediator_mean=(confounders @ self.to_mediators)[:, None] + mediator_size[..., None] * self.shift,
            mediator_root=np.eye(2),
            baseline=(confounders @ self.to_outcome)[:, None] + 0.7 * size,
            slope=np.tile(self.slope, (1, len(self.dose), 1)),
        )

    def measure(self, confounders: np.ndarray, mediators: np.ndarray, rng: np.random.Generator) -> Measured:
        n = len(mediators)
        block = mediators.astype(np.float32) @ self.mediator_loadings
        block += rng.standard_normal(block.shape, np.float32)
        if self.design == "sparse_confounding":
            return Measured(_idle(self.covariate_loadings, n, rng, self.columns, confounders), block)
        if self.design == "exact":
            # With weak factors the block is mostly noise, among which compression can't tell the confounders.
            idle = _idle(0.3 * self.covariate_loadings, n, rng, self.columns[:0], confounders[:, :0])
            return Measured(idle, block, exact=confounders)
        return Measured(np.hstack([confounders, rng.standard_normal((n, self.p - 3))]), block)
