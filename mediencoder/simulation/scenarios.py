"""The designs with a dose, follow-up, layers or matched sets."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit, ndtri

from mediencoder.config.simulate import Simulate
from mediencoder.simulation.columns import SHARED, EqualColumns
from mediencoder.simulation.factors import FACTORS, HiddenFactors
from mediencoder.simulation.law import Measured
from mediencoder.simulation.paths import Paths, People

_PACK_YEARS = 20.0
"""About the standard deviation of the dose in `ActingColumns`."""


def _moved_columns(paths: Paths, columns: np.ndarray) -> np.ndarray:
    """Those of the acting `columns` that the exposure moves and that move the outcome."""
    return columns[(paths.step @ paths.reach).any(0) & (paths.reach @ paths.slope != 0)]


class Hima:
    """HIMA2's design (Perera et al. 2022). With two arms, the steps grow to keep their size per SD of the exposure."""

    _STEP = np.array([0.2, 0.25, 0.15, 0.3, 0.35, 0.1, 0])
    _SLOPE = np.array([0.2, 0.25, 0.15, 0.3, 0.35, 0, 0.1])
    _CORRELATION = 0.25
    dimension = 3 + len(_STEP)

    def __init__(self, spec: Simulate, rng: np.random.Generator) -> None:
        self.dose, (_, self.p, self.q) = spec.entry.dose, spec.shape
        step = spec.strength * self._STEP * (1 if self.dose else np.sqrt(8))
        self.paths = Paths(np.array([0.5]), step[None], self._SLOPE)

    def _chained(self, noise: np.ndarray) -> np.ndarray:
        """Columns of unit variance, each correlated with the one before."""
        fresh = np.sqrt(1 - self._CORRELATION**2)
        return lfilter([fresh], [1, -self._CORRELATION], np.hstack([noise[:, :1] / fresh, noise[:, 1:]]))

    def people(self, uniform: np.ndarray) -> People:
        exposure, covariates, noise = np.hsplit(ndtri(uniform), [1, 3])
        exposure, covariates = np.sqrt(2) * exposure[:, 0], np.sqrt(2) * covariates
        level = covariates.sum(1)
        untreated = 0.3 * level[:, None] + self._chained(noise)
        return People(covariates, exposure if self.dose else (exposure > 0) * 1.0, untreated, 0.5 * level)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[People, Measured]:
        uniform, acting = rng.random((n, self.dimension)), len(self._STEP)
        people = self.people(uniform)
        block = self._chained(np.hstack([ndtri(uniform[:, 3:]), rng.standard_normal((n, self.q - acting))]))
        block += 0.3 * people.confounders.sum(1, keepdims=True)
        block[:, :acting] = self.paths.mediators(people)
        covariates = np.hstack([people.confounders, rng.standard_normal((n, self.p - 2))])
        return people, Measured(covariates, block, active=_moved_columns(self.paths, np.arange(acting)))


def _bent(dose: np.ndarray) -> np.ndarray:
    centred = dose - 5
    return np.column_stack([centred, np.sqrt(1 + centred**2)])


class BentDose:
    """The factors and columns of `network`, under a dose whose effects steepen as it rises.

    The dose varies most where it is high. Without that, a normal dose would have a variance-weighted slope equal to its
    average slope, however the effect bends.
    """

    dimension = 2 * FACTORS + 1

    def __init__(self, spec: Simulate, rng: np.random.Generator) -> None:
        self.hidden = HiddenFactors(spec, rng, "network")
        self.paths = Paths(np.array([0.4, 0.6]), np.outer([0.6, 0.3], self.hidden.step), self.hidden.slope, _bent)

    def people(self, uniform: np.ndarray) -> People:
        hidden, noise = self.hidden, ndtri(uniform[:, FACTORS:])
        factors = hidden.confounders(uniform[:, :FACTORS])
        centre = 0.8 * factors @ hidden.to_treatment
        dose = 5 + centre + np.exp(0.5 * np.tanh(1.5 * centre)) * noise[:, 0]
        terms = hidden.terms(factors)
        return People(terms, dose, factors @ hidden.to_mediators + noise[:, 1:], terms @ hidden.to_outcome)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[People, Measured]:
        people = self.people(rng.random((n, self.dimension)))
        return people, self.hidden.measure(people.confounders[:, :FACTORS], self.paths.mediators(people), rng)


class ActingColumns:
    """Five whole columns act, as in `moderate`. The exposure is two arms, or a skewed dose that is 0 for a third.

    With follow-up the dose is normal. Only then does the oracle's straight line have the average slope of a risk.
    """

    count = 5

    def __init__(self, spec: Simulate, rng: np.random.Generator) -> None:
        self.columns = EqualColumns(spec, rng, self.count, step=0.4, slope=0.4)
        self.dose, self.heaped = spec.entry.dose, not spec.entry.follow_up
        self.edges = np.cumsum([1, 1, SHARED, self.count])
        self.dimension = self.edges[-1] + self.columns.dimension
        unit = 1.5 * _PACK_YEARS if self.dose else 1
        self.paths = Paths(np.array([0.5 / unit]), self.columns.step[None] / unit, self.columns.slope)

    def people(self, uniform: np.ndarray, confounding: float = 0.0) -> People:
        """`confounding` is the reach of a hidden level, the first coordinate, into exposure, mediators and outcome."""
        columns, active = self.columns, self.columns.active
        level, luck, factors, own, covariates = np.hsplit(ndtri(uniform), self.edges)
        level = confounding * level[:, 0]
        index = covariates @ columns.to_treatment + level
        if self.dose:
            latent = (index + luck[:, 0]) / np.sqrt(1.25 + confounding**2)
            exposure = np.round(_PACK_YEARS * (np.maximum(latent + 0.45, 0) ** 1.3 if self.heaped else 5 + latent), 1)
        else:
            exposure = (uniform[:, 1] < expit(index)) * 1.0
        untreated = own + covariates @ columns.to_mediators[:, active] + factors @ columns.loadings[:, active]
        untreated += 0.5 * np.outer(level, np.sign(columns.slope))
        return People(covariates, exposure, untreated, covariates @ columns.to_outcome + level)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[People, Measured]:
        return self._measured(rng.random((n, self.dimension)), rng)

    def _measured(self, uniform: np.ndarray, rng: np.random.Generator) -> tuple[People, Measured]:
        people, active = self.people(uniform), self.columns.active
        block = self.columns.background(people.confounders, ndtri(np.hsplit(uniform, self.edges)[2]), rng)
        block[:, active] = self.paths.mediators(people)
        return people, Measured(people.confounders, block, active=_moved_columns(self.paths, active))


class Twins(ActingColumns):
    """Pairs that share a hidden level, which confounds, and the four idle factors."""

    def people(self, uniform: np.ndarray, confounding: float = 0.8) -> People:
        return super().people(uniform, confounding)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[People, Measured]:
        uniform = rng.random((n, self.dimension))
        sets = np.minimum(np.arange(n) // 2, n // 2 - 1)  # an odd subject joins the last pair
        shared = np.r_[0, self.edges[1] : self.edges[2]]
        uniform[:, shared] = uniform[2 * sets][:, shared]
        people, measured = self._measured(uniform, rng)
        return replace(people, sets=sets), measured


class Layers:
    """Three layers. Three methylation columns act, then one factor of the proteins, then two metabolite columns.

    The exposure moves each, each moves all that come later, and each moves the outcome. A layer's two idle factors are
    its own: what layers share would be a hidden common cause, under which no share can be identified.
    """

    _LAYER = np.array([0, 0, 0, 1, 2, 2])

    def __init__(self, spec: Simulate, rng: np.random.Generator) -> None:
        _, p, q = spec.shape
        k, self.dose = len(self._LAYER), spec.entry.dose
        self.dimension = 1 + k + p
        self.widths = {"methylation": q - q // 3 - q // 6, "proteins": q // 3, "metabolites": q // 6}
        self.to_exposure, self.to_outcome = rng.uniform([[-0.8], [0.5]], [[0.8], [1.5]], (2, p)) / np.sqrt(p)
        self.to_mediators = rng.normal(0, 0.3, (p, k)) / np.sqrt(p)
        step = spec.strength * rng.uniform(0.3, 0.5, (1, k)) * (0.6 if self.dose else 1)
        onward = rng.uniform(0.1, 0.25, (k, k)) * (self._LAYER[:, None] < self._LAYER)
        self.paths = Paths(np.array([0.5]), step, rng.uniform(0.25, 0.45, k), layer=self._LAYER, onward=onward)
        self.idle = [0.3 * rng.standard_normal((2, width), np.float32) for width in self.widths.values()]
        self.loadings = rng.standard_normal(self.widths["proteins"], np.float32)
        self.singles = [
            rng.choice(self.widths[name], count, False) for name, count in (("methylation", 3), ("metabolites", 2))
        ]

    def people(self, uniform: np.ndarray) -> People:
        luck, own, covariates = np.hsplit(ndtri(uniform), [1, 1 + len(self._LAYER)])
        index = covariates @ self.to_exposure
        exposure = 5 + index + luck[:, 0] if self.dose else (uniform[:, 0] < expit(index)) * 1.0
        return People(covariates, exposure, own + covariates @ self.to_mediators, covariates @ self.to_outcome)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[People, Measured]:
        people = self.people(rng.random((n, self.dimension)))
        acting = self.paths.mediators(people)
        first, second, third = (
            rng.standard_normal((n, 2), np.float32) @ idle + rng.standard_normal((n, idle.shape[1]), np.float32)
            for idle in self.idle
        )
        first[:, self.singles[0]], third[:, self.singles[1]] = acting[:, :3], acting[:, 4:]
        second += np.outer(acting[:, 3], self.loadings)
        return people, Measured(people.confounders, np.hstack([first, second, third]), layers=self.widths)
