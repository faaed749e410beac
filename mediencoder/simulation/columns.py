"""A mechanism in which a few whole columns act, all equally, among many that do nothing."""

import numpy as np
from scipy.special import logit, ndtri

from mediencoder.config.simulate import Simulate
from mediencoder.simulation.law import Law, Measured, two_arms

SHARED = 4


class EqualColumns:
    """Observed covariates. All mediator columns load a little on them, and on four factors that treatment leaves alone.

    The outcome reads the acting columns whole. So the law's mediators are those columns without the factors, and then
    the factors, which reach the outcome through them.
    """

    def __init__(
        self, spec: Simulate, rng: np.random.Generator, count: int, step: float, slope: float, exposed: float = 0.5
    ) -> None:
        _, self.dimension, q = spec.shape
        self.intercept = logit(exposed)
        scale = min(1, np.sqrt(6 / self.dimension))  # more than six covariates confound no more than six
        self.to_treatment = scale * rng.uniform(-0.35, 0.35, self.dimension)
        self.to_outcome = scale * rng.uniform(0.2, 0.6, self.dimension)
        self.to_mediators = (scale * rng.normal(0, 0.1, (self.dimension, q))).astype(np.float32)
        self.loadings = 0.3 * rng.standard_normal((SHARED, q), np.float32)
        self.active = np.sort(rng.choice(q, count, replace=False))
        signs = rng.choice([-1, 1], count)
        self.step, self.slope = spec.strength * step * signs, slope * signs

    def confounders(self, uniform: np.ndarray) -> np.ndarray:
        return ndtri(uniform)

    def law(self, confounders: np.ndarray) -> Law:
        own = (confounders @ self.to_mediators[:, self.active])[:, None] + np.outer([0, 1], self.step)
        return Law(
            propensity=two_arms(self.intercept + confounders @ self.to_treatment),
            mediator_mean=np.pad(own, ((0, 0), (0, 0), (0, SHARED))),
            mediator_root=np.eye(len(self.step) + SHARED),
            baseline=(confounders @ self.to_outcome)[:, None] + [0, 0.5],
            slope=np.tile(np.r_[self.slope, self.loadings[:, self.active] @ self.slope], (1, 2, 1)),
        )

    def measure(self, confounders: np.ndarray, mediators: np.ndarray, rng: np.random.Generator) -> Measured:
        own, factors = np.hsplit(mediators, [-SHARED])
        block = self.background(confounders, factors, rng)
        block[:, self.active] = own + factors @ self.loadings[:, self.active]
        return Measured(confounders, block, active=self.active if self.step.any() else self.active[:0])

    def background(self, confounders: np.ndarray, factors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Every column as if it were idle: (n, q)."""
        block = np.hstack([confounders, factors]).astype(np.float32) @ np.vstack([self.to_mediators, self.loadings])
        block += rng.standard_normal(block.shape, np.float32)
        return block
