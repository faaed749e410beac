"""A Gaussian factor model of a whole study, from which any number of new subjects can be drawn.

The covariates' factors z drive the treatment A. The mediators' features are F = zΓ + aA + U, where U has independent
parts of variance 1, and columns measure them with noise. The outcome follows z, A and F; a binary one is its probit.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from mediencoder.cohort.cohort import CENSORED, EVENT, Cohort, Dose, FollowUp
from mediencoder.cohort.matrix.block import Block

_AVERAGED = 20_000
"""Subjects over whom a risk is averaged."""


class Measurement(NamedTuple):
    """How a block's columns follow from features."""

    loadings: np.ndarray
    """(features, columns)"""
    noise: np.ndarray
    """Each column's own SD."""


class Clustering(NamedTuple):
    """The clusters' sizes, and the correlation within them of each random part."""

    sizes: np.ndarray
    covariates: float
    treatment: float
    """1 if whole clusters are treated."""
    features: float
    noise: float
    outcome: float


@dataclass(frozen=True)
class Population:
    """Every coefficient, and the design by which subjects are sampled."""

    covariates: Measurement
    exact: Measurement | None
    mediators: Measurement
    to_treatment: np.ndarray
    """Of z, on the dose or on a latent treatment of variance 1."""
    to_features: np.ndarray
    to_outcome: np.ndarray
    total: float
    """The treatment's coefficient for the outcome or its probit, through all paths."""
    unexplained: float
    """The variance that z and A leave in the outcome or its probit."""
    treatment_links: np.ndarray
    """Each feature's change, in SDs of U, for one SD of the treatment given z."""
    outcome_links: np.ndarray
    """Each feature's slope, in SDs of the outcome's own noise."""
    treated: float = 0.5
    doses: np.ndarray | None = None
    """For a dose, the sorted values that it takes where z is 0."""
    shift: float | None = None
    risk: float | None = None
    """For a binary outcome or an event by the horizon."""
    horizon: float | None = None
    censoring: float = 0.0
    """The rate at which follow-up ends without the event."""
    observed: float = 1.0
    """The share of subjects whose outcome is known."""
    cases: float | None = None
    """The share of cases in a case–control sample."""
    weights: np.ndarray | None = None
    clustering: Clustering | None = None

    def _treatment(self, z: np.ndarray, own: np.ndarray) -> np.ndarray:
        index = z @ self.to_treatment
        if self.doses is not None:
            return index + np.interp(ndtr(own), (np.arange(len(self.doses)) + 0.5) / len(self.doses), self.doses)
        return 1.0 * (index + np.sqrt(1 - self.to_treatment @ self.to_treatment) * own > -ndtri(self.treated))

    @functools.cached_property
    def _everyone(self) -> tuple[np.ndarray, np.ndarray, float]:
        """For many subjects: the covariates' part of the outcome, the treatment, and the treatment's SD given z."""
        rng = np.random.default_rng(0)
        z = rng.standard_normal((_AVERAGED, len(self.to_treatment)))
        treatment = self._treatment(z, rng.standard_normal(_AVERAGED))
        centred = treatment - treatment.mean()
        return z @ self.to_outcome, treatment, float((centred - z @ np.linalg.lstsq(z, centred)[0]).std())

    @functools.cached_property
    def _intercept(self) -> float:
        base, treatment, _ = self._everyone
        index, sd = base + self.total * treatment, np.sqrt(self.unexplained)
        if self.risk is None:
            return 0.0
        return float(brentq(lambda c: ndtr((c + index) / sd).mean() - self.risk, -10 - index.max(), 10 - index.min()))

    @property
    def steps(self) -> np.ndarray:
        """Each feature's change for one unit of the treatment."""
        return self.treatment_links / self._everyone[2]

    def _noise_sd(self, outcome_links: np.ndarray) -> float:
        return float(np.sqrt(self.unexplained / (1 + outcome_links @ outcome_links)))

    def indirect(self, treatment_links: np.ndarray, outcome_links: np.ndarray) -> float:
        """The true indirect effect, as a run reports it, if the links were these."""
        base, treatment, spread = self._everyone
        slope = treatment_links @ outcome_links * self._noise_sd(outcome_links) / spread
        step = 1.0 if self.doses is None else self.shift or 1e-4 * spread
        per = step if self.doses is not None and self.shift is None else 1.0
        if self.risk is None:
            return float(slope * step / per)
        moved = self._intercept + base + self.total * (1.0 if self.doses is None else treatment + step)
        sd = np.sqrt(self.unexplained)
        return float((ndtr(moved / sd) - ndtr((moved - slope * step) / sd)).mean() / per)

    def with_links(self, treatment_links: np.ndarray, outcome_links: np.ndarray) -> "Population":
        return replace(self, treatment_links=treatment_links, outcome_links=outcome_links)

    def _clusters(self, n: int, rng: np.random.Generator) -> np.ndarray | None:
        if self.clustering is None:
            return None
        sizes = rng.choice(self.clustering.sizes, n)
        return np.searchsorted(sizes.cumsum(), np.arange(n), "right")

    def _normal(
        self, part: str, shape: tuple[int, int], clusters: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        values = rng.standard_normal(shape, np.float32)
        if clusters is None:
            return values
        share = getattr(self.clustering, part)
        common = rng.standard_normal((clusters.max() + 1, shape[1]), np.float32)
        return (1 - share) ** 0.5 * values + share**0.5 * common[clusters]

    def _subjects(self, n: int, clusters: np.ndarray | None, rng: np.random.Generator) -> list[np.ndarray]:
        """z, the treatment, the features, and the outcome or its probit."""
        normal = functools.partial(self._normal, clusters=clusters, rng=rng)
        z, own = normal("covariates", (n, len(self.to_treatment))), normal("features", (n, len(self.outcome_links)))
        treatment = self._treatment(z, normal("treatment", (n, 1))[:, 0])
        if clusters is not None and self.clustering and self.clustering.treatment == 1:
            treatment = treatment[np.searchsorted(clusters, clusters)]
        features = z @ self.to_features + np.outer(treatment - self._everyone[1].mean(), self.steps) + own
        left = self._noise_sd(self.outcome_links) * (own @ self.outcome_links + normal("outcome", (n, 1))[:, 0])
        return [z, treatment, features, self._intercept + z @ self.to_outcome + self.total * treatment + left]

    def _cases_and_controls(self, n: int, share: float, rng: np.random.Generator) -> list[np.ndarray]:
        wanted, found = {True: round(share * n), False: n - round(share * n)}, []
        while any(wanted.values()):
            batch = self._subjects(10 * n, None, rng)
            for case, count in wanted.items():
                rows = np.flatnonzero((batch[3] > 0) == case)[:count]
                found.append([values[rows] for values in batch])
                wanted[case] -= len(rows)
        return [np.concatenate(parts) for parts in zip(*found, strict=True)]

    def _follow_up(self, probit: np.ndarray, rng: np.random.Generator) -> FollowUp:
        """Times are exponential, and fall before the horizon exactly where the probit is above 0."""
        assert self.risk
        assert self.horizon
        base, treatment, _ = self._everyone
        sd = np.sqrt((base + self.total * treatment).var() + self.unexplained)
        later = ndtr(probit / sd - ndtri(self.risk)).clip(1e-12, 1 - 1e-12)
        event = self.horizon * np.log(later) / np.log1p(-self.risk)
        ended = np.minimum(rng.exponential(1 / max(self.censoring, 1e-300), len(event)), 2 * self.horizon)
        return FollowUp(np.minimum(event, ended), np.where(event <= ended, EVENT, CENSORED), self.horizon)

    def draw(self, n: int, rng: np.random.Generator) -> Cohort:
        """A study of `n` new subjects."""
        clusters = None if self.cases else self._clusters(n, rng)
        z, treatment, features, outcome = (
            self._cases_and_controls(n, self.cases, rng) if self.cases else self._subjects(n, clusters, rng)
        )

        def block(of: np.ndarray, measurement: Measurement) -> Block:
            values = self._normal("noise", (n, len(measurement.noise)), clusters, rng)
            values *= measurement.noise.astype(np.float32)
            values += of.astype(np.float32) @ measurement.loadings.astype(np.float32)
            return Block.of(values)

        follow_up = self._follow_up(outcome, rng) if self.horizon else None
        if follow_up:
            outcome = 1.0 * ((follow_up.status == EVENT) & (follow_up.time <= follow_up.horizon))
        elif self.risk:
            outcome = 1.0 * (outcome > 0)
        weights = None if self.weights is None else rng.choice(self.weights, n)
        if self.cases and self.risk:
            weights = np.where(outcome > 0, self.risk / self.cases, (1 - self.risk) / (1 - self.cases))
        dose = None if self.doses is None else Dose(treatment, self.shift)
        return Cohort(
            ids=np.arange(n).astype(str),
            treatment=(treatment > (np.median(treatment) if dose else 0)).astype(int),
            outcome=np.where(rng.random(n) < self.observed, outcome, np.nan).astype(float),
            covariates=block(z, self.covariates),
            mediators=block(features, self.mediators),
            exact=self.exact and block(z, self.exact),
            clusters=clusters,
            weights=None if weights is None else weights / weights.mean(),
            dose=dose,
            follow_up=follow_up,
        )
