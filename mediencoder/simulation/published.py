"""The published structural model, measured through linear, cubic, smooth or wavelet loadings."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from mediencoder.config.simulate import Simulate
from mediencoder.simulation.law import Law, Measured
from mediencoder.simulation.truth import population_points

FACTORS, ATOMS, SHIFT = 5, 5, 0.3
Loading = Callable[[np.ndarray], np.ndarray]


class Published:
    """Five hidden confounders f_X and five hidden mediators f_M. Attributes carry the paper's symbols."""

    dimension = FACTORS

    def __init__(self, spec: Simulate, rng: np.random.Generator) -> None:
        self.alpha = rng.uniform(0, 2, FACTORS)
        self.delta = rng.uniform(0.5, 1.5, (2, FACTORS, FACTORS))
        axes = np.linalg.qr(rng.standard_normal((FACTORS, FACTORS)))[0]
        self.root = np.sqrt(rng.uniform(1, 2, FACTORS))[:, None] * axes
        self.beta, self.kappa, self.gamma = rng.uniform(0.5, 1.5, (3, 2, FACTORS))
        strength = 0.0 if spec.design == "null" else spec.strength
        self.delta[1] = self.delta[0] + strength * (self.delta[1] - self.delta[0])
        self.shift = np.array([0, 0 if spec.design == "wavelet" else strength * SHIFT])
        self.noise_x = spec.noise_x
        self.loadings = self._draw_loadings(spec, rng)

    def confounders(self, uniform: np.ndarray) -> np.ndarray:
        return 2 * uniform - 1

    def law(self, confounders: np.ndarray) -> Law:
        treated, squares = expit(confounders @ self.alpha), confounders**2
        return Law(
            propensity=np.column_stack([1 - treated, treated]),
            mediator_mean=np.stack([squares @ delta.T for delta in self.delta], 1) + self.shift[:, None],
            mediator_root=self.root,
            baseline=np.sin(5 * confounders) @ self.beta.T + np.logaddexp(0, confounders @ self.kappa.T),
            slope=squares[:, None] * self.gamma,
        )

    def measure(self, confounders: np.ndarray, mediators: np.ndarray, rng: np.random.Generator) -> Measured:
        blocks = []
        for load, factors, noise in zip(self.loadings, (confounders, mediators), (self.noise_x, 1.0), strict=True):
            block = load(factors)
            block += noise * rng.standard_normal(block.shape, np.float32)
            blocks.append(block)
        return Measured(blocks[0], blocks[1])

    def _draw_loadings(self, spec: Simulate, rng: np.random.Generator) -> list[Loading]:
        law = self.law(self.confounders(population_points(FACTORS)))
        share = law.propensity[..., None] / len(law.propensity)
        centre = (share * law.mediator_mean).sum((0, 1))
        spread = np.sqrt((share * (law.mediator_mean - centre) ** 2).sum((0, 1)) + (self.root**2).sum(0))
        _, p, q = spec.shape
        if spec.design == "wavelet":
            # The factors' range, as a sample of a few hundred would show it.
            low, high = min(-1, (centre - 3 * spread).min()), (centre + 3 * spread).max()
            scales = 2.0 ** rng.integers(1, 4, ATOMS)
            offsets = np.floor(scales * rng.uniform(low, high, ATOMS))
            return [_wavelet(scales, offsets, width, rng) for width in (p, q)]
        draw = {"linear": _linear, "smooth": _smooth}.get(spec.design, _cubic)
        covariates, mediators = draw(p, rng), draw(q, rng)
        return [
            lambda factors: covariates((np.sqrt(3) * factors).astype(np.float32)),
            lambda factors: mediators(((factors - centre) / spread).astype(np.float32)),
        ]


def _linear(width: int, rng: np.random.Generator) -> Loading:
    loadings = rng.standard_normal((FACTORS, width), np.float32)
    return lambda z: z @ loadings


def _cubic(width: int, rng: np.random.Generator) -> Loading:
    loadings = rng.standard_normal((3 * FACTORS, width), np.float32) / 3**0.5
    return lambda z: np.hstack([z, (z**2 - 1) / 2, z**3 / 4]) @ loadings


def _smooth(width: int, rng: np.random.Generator) -> Loading:
    straight, curved = rng.standard_normal((2, FACTORS, width), np.float32)
    frequency = rng.uniform(0.5, 2, (FACTORS, width)).astype(np.float32)
    phase = rng.uniform(0, 2 * np.pi, (FACTORS, width)).astype(np.float32)
    return lambda z: z @ straight + sum(curved[i] * np.sin(z[:, [i]] * frequency[i] + phase[i]) for i in range(FACTORS))


def _wavelet(scales: np.ndarray, offsets: np.ndarray, width: int, rng: np.random.Generator) -> Loading:
    loadings = rng.standard_normal((FACTORS * ATOMS, width), np.float32) / ATOMS**0.5

    def load(factors: np.ndarray) -> np.ndarray:
        step = np.floor(factors[..., None] * scales - offsets)
        atoms = np.sqrt(scales) * ((step == 0).astype(float) - (step == 1))
        return atoms.reshape(len(factors), -1).astype(np.float32) @ loadings

    return load
