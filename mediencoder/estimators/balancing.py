"""The default estimator: ridge regressions, debiased by balancing weights. `docs/method.md` has its equations.

μ is the outcome regression, of Y on treatment, covariates and mediators. ν is the nested regression, of μ on treatment
and covariates. Each θ(a, b) is the mean of the efficient influence function

    ψ(a, b) = ν(b) + α_b · (μ(a) − ν) + α_ab · (Y − μ)

The Riesz representer α_b carries the subjects to world b, and α_ab carries those on to the treatment of world a. Both
are solved for in the span of the features (Chernozhukov, Newey and Singh 2022), so no propensity is inverted. For
a = b, Y stands in for μ, and this is the usual doubly robust score.
"""

import copy
import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mediencoder.cohort.dependence import cluster_sums
from mediencoder.estimators.interface import Estimator, Problem, Solution
from mediencoder.estimators.post_selection import with_selection_variance
from mediencoder.features.design_matrix import DesignMatrix
from mediencoder.inference.rare import with_shortfall
from mediencoder.inference.records import Predictions, Scored, Weights, pairs_of
from mediencoder.nuisance.propensity import propensities
from mediencoder.nuisance.ridge import Regression, Ridge
from mediencoder.questions.question import World
from mediencoder.questions.rows import ROWS_AT_ONCE


class Representer(NamedTuple):
    """A Riesz representer, as balancing weights on the subjects. They add up to the weights of its target."""

    correcting: np.ndarray
    """What multiplies a regression's residual, to undo its shrinkage."""
    whole: np.ndarray
    """What the regression's target is multiplied by in all: through the regression, and through that correction."""
    noisy: np.ndarray
    """A draw of the part of `whole` that is the features' noise."""
    imbalance: np.ndarray
    """The bias that `whole` may leave through each column of the design, as an SD in units of the residual's."""


def riesz_representers(ridge: Ridge, worlds: Sequence[World], target: np.ndarray) -> list[Representer]:
    """For each world, weights on the subjects as they are that stand for the weights `target` on them in that world."""
    return _solved(ridge, ridge.design.totals(worlds, target), target)


def _solved(ridge: Ridge, totals: np.ndarray, target: np.ndarray) -> list[Representer]:
    (first, second, *rest), level = ridge.representers(totals), ridge.rows.spread(target)
    return list(map(Representer, first + level, second + level, *rest))


def jackknife_correction(
    ridge: Ridge, fit: Regression, world: World, target: np.ndarray, representer: Representer
) -> np.ndarray:
    """Each subject's part of the bias that sampling weights leave in the total of `target` in `world`, reversed.

    A heavy subject draws the fit toward itself more than a light one, which matters where the weights follow the
    outcome, as in a case–control study. This is the jackknife's bias correction, less that of the lightest weight,
    whose mean is 0 whatever the outcome.
    """
    design, weights = ridge.design, ridge.rows.weights
    if not (excess := 1 - weights.min() / weights).any():
        return excess
    inverse, elsewhere = np.zeros(design.gram.shape), np.empty(len(weights))
    inverse[np.ix_(ridge.columns, ridge.columns)] = ridge.root @ ridge.root.T
    for rows in (slice(at, at + ROWS_AT_ONCE) for at in range(0, len(weights), ROWS_AT_ONCE)):
        elsewhere[rows] = design.own_change(world, design.values[rows] @ inverse, rows)
    own = (representer.correcting - target) * (fit.held_out - fit.residual)
    return excess * (own - target * weights * elsewhere * fit.held_out)


class Balancing(Estimator):
    """The penalties are set by the main outcome, and then the same weights serve any outcome."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        cohort, question, terms = problem.cohort, problem.question, problem.features.terms
        self.outcomes, self.treatments = problem.outcomes(), question.treatments
        self.pairs, self.share = pairs_of(len(cohort.levels)), question.rows.weights / question.rows.weights.sum()
        outcome = self.outcomes.main
        self.design = design = DesignMatrix(terms, self.treatments.seen, question.rows)
        self._ridges = [self._ridge(design.depth <= depth, outcome) for depth in range(len(terms))]
        self._propensities = functools.cache(self._fit_propensities)
        self._balance(measurement=problem.settings.measurement_error == "correct")

    def _balance(self, measurement: bool) -> None:
        """Correct the regressions for their features' noise, and solve for the weights."""
        noise = self.design.noise(measurement)
        self.nested_ridge, *self.outcome_ridges = (ridge.corrected(noise) for ridge in self._ridges)
        """ν, and μ with the first 1, 2, ... blocks of mediators."""
        self.arm_weights = riesz_representers(self.nested_ridge, self.treatments.worlds, self.share)
        """α_b of each world."""
        self.cross_weights = [[self._cross(ridge, a, b) for a, b in self.pairs] for ridge in self.outcome_ridges]
        """α_ab of each outcome regression and pair."""

    def uncorrected(self) -> "Balancing":
        if self.problem.settings.measurement_error == "ignore" or np.isnan(self.problem.features.reliability).all():
            return self
        (twin := copy.copy(self))._balance(measurement=False)
        return twin

    def _ridge(self, reads: np.ndarray, target: np.ndarray) -> Ridge:
        return Ridge(self.design, reads, target, self.problem.settings.calibration)

    def _cross(self, ridge: Ridge, a: int, b: int) -> Representer:
        arm, world = self.arm_weights[b], self.treatments.worlds[a]
        if a == b:
            return arm
        totals = self.design.totals([world], arm.whole)
        if (noise := self.nested_ridge.noise) is not None:  # α_b shares noise with the features that it totals
            totals -= noise.totals([self.design.in_noise(world)], arm.noisy) * (noise.groups > 1)
        return _solved(ridge, totals, arm.whole)[0]

    def solve(self, outcome: np.ndarray) -> Solution:
        cohort, found = replace(self.problem.cohort, outcome=outcome), []
        for depth in range(1, len(self.outcome_ridges) + 1):
            scored, predictions = self.score(outcome, depth)
            risk = self.problem.cohort.binary_outcome and outcome is self.outcomes.main
            found.append((with_shortfall(cohort, scored, predictions) if risk else scored, predictions))
        return with_selection_variance(self.problem, found)

    def score(self, outcome: np.ndarray, depth: int) -> tuple[Scored, Predictions]:
        """ψ of every pair with the first `depth` blocks of mediators, and the regressions' held-out values."""
        worlds, ridge, crosses = self.treatments.worlds, self.outcome_ridges[depth - 1], self.cross_weights[depth - 1]
        mu, total = ridge.fit(outcome), self.nested_ridge.fit(outcome)
        means = np.column_stack([mu.at(world) for world in worlds])
        of_means = [self.nested_ridge.fit(mean) for mean in means.T]
        scores, inflated, nested = (np.empty((len(outcome), len(self.pairs))) for _ in range(3))
        as_seen = [(world.main == self.treatments.seen.main).all(1) for world in worlds]
        of_total, of_mu = (np.sqrt(self.share @ fit.held_out**2) for fit in (total, mu))
        shrinkage = np.column_stack([of_total * self.arm_weights[b].imbalance for _, b in self.pairs])
        for k, (a, b) in enumerate(self.pairs):
            nu, arm, cross = total if a == b else of_means[a], self.arm_weights[b], crosses[k]
            nested[:, k] = nu.at(worlds[b])
            correction = arm.correcting * nu.residual
            bias = jackknife_correction(self.nested_ridge, nu, worlds[b], self.share, arm)
            inflated[:, k] = nested[:, k] + self._held_out(arm, nu)
            if a != b:
                correction += cross.correcting * mu.residual
                bias = bias + jackknife_correction(ridge, mu, worlds[a], arm.whole, cross)
                inflated[:, k] += self._held_out(cross, mu)
                shrinkage[:, k] += of_mu * cross.imbalance
            # Weights and residuals share the features' noise, which moves every score alike. Without it this is 0.
            shared = cross.whole @ outcome - self.share @ nested[:, k] - correction.sum()
            scores[:, k] = nested[:, k] + (correction + bias) / self.share + shared
            nested[:, k] += (nu.residual - nu.held_out) * as_seen[b]
        means += (mu.residual - mu.held_out)[:, None] * np.transpose(as_seen)
        weights = Weights(
            *(np.column_stack([x.whole / self.share for x in each]) for each in (self.arm_weights, crosses))
        )
        scored = Scored(self._per_unit(scores), self._per_unit(inflated), weights, balanced=True)
        chances, residuals = (self._propensities(0), self._propensities(depth)), [total.held_out, mu.held_out]
        predictions = Predictions(*chances, means, nested, np.ones(len(outcome)), np.column_stack(residuals))
        return replace(scored, unit=self.treatments.unit, shrinkage=self._per_unit(shrinkage)), predictions

    def _held_out(self, representer: Representer, fit: Regression) -> np.ndarray:
        """A score's weighted residual for the standard error, which takes each residual left out.

        With a dose, world 0 is the one seen and needs no regression. So only the weights' departure from it takes the
        residual left out, and the error of a shift falls with the shift.
        """
        seen = self.problem.cohort.dose is not None
        return (representer.whole / self.share - seen) * fit.held_out + seen * fit.residual

    def _per_unit(self, values: np.ndarray) -> np.ndarray:
        return values[..., :1] + (values - values[..., :1]) / self.treatments.unit

    def _fit_propensities(self, depth: int) -> np.ndarray:
        """Each arm's chance given the covariates and so many blocks of mediators. It serves to diagnose overlap."""
        cohort, design = self.problem.cohort, self.design
        reads = ~design.reads_treatment & (design.depth <= depth)
        left = [self._ridge(reads, column).fit(column).held_out for column in cohort.exposure.T]
        # A set's mean holds the subject's own treatment.
        indexes = cohort.exposure - design.rows.means(cohort.exposure) - np.column_stack(left)
        return propensities(indexes, cohort.treatment, cohort.row_weights, self.problem.settings.nuisance.clip)

    def dose_response(self) -> dict[str, np.ndarray]:
        doses, worlds = zip(*self.treatments.grid(), strict=True)
        outcome, clusters = self.outcomes.main, self.design.rows.clusters
        residual = self.nested_ridge.fit(outcome).held_out
        weights = (each.whole for each in riesz_representers(self.nested_ridge, worlds, self.share))
        points = [(own @ outcome, np.linalg.norm(cluster_sums(own * residual, clusters))) for own in weights]
        estimate, error = np.transpose(points)
        return {"dose": np.array(doses), "estimate": estimate, "std_error": error}
