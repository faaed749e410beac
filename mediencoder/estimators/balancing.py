"""The default estimator: ridge regressions, debiased by balancing weights. `docs/method.md` has its equations.

μ is the outcome regression, of Y on treatment, covariates and mediators. ν is the nested regression, of μ on treatment
and covariates. Each θ(a, b) is the mean of the efficient influence function

    ψ(a, b) = ν(b) + α_b · (μ(a) − ν) + α_ab · (Y − μ)

The Riesz representer α_b carries the subjects to world b, and α_ab carries those on to the treatment of world a. Both
are solved for in the span of the features (Chernozhukov, Newey and Singh 2022), so no propensity is inverted. For
a = b, Y stands in for μ, and this is the usual doubly robust score.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mediencoder.cohort.dependence import cluster_sums
from mediencoder.estimators.interface import Estimator, Problem, Solution
from mediencoder.estimators.post_selection import with_selection_variance
from mediencoder.features.design_matrix import DesignMatrix
from mediencoder.inference.rare import with_shortfall
from mediencoder.inference.records import Predictions, Scored, Weights, pairs_of
from mediencoder.nuisance.prognosis import with_indexes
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


def riesz_representers(ridge: Ridge, worlds: Sequence[World], target: np.ndarray) -> list[Representer]:
    """For each world, weights on the subjects as they are that stand for the weights `target` on them in that world."""
    first, second = ridge.representers(ridge.design.totals(worlds, target))
    level = ridge.rows.spread(target)
    return list(map(Representer, first + level, second + level))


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
    """The penalties are set by the main outcome, and then the same weights serve any outcome.

    `learn` gives other learners' predictions of an outcome with so many blocks of mediators, for the ridges to correct.
    """

    def __init__(self, problem: Problem, learn: Callable[[np.ndarray, int], Predictions] | None = None) -> None:
        super().__init__(problem)
        cohort, question, terms = problem.cohort, problem.question, problem.features.terms
        self.outcomes, self.treatments, self._learn = problem.outcomes(), question.treatments, learn
        self.pairs, self.share = pairs_of(len(cohort.levels)), question.rows.weights / question.rows.weights.sum()
        outcome = left = self.outcomes.main
        self._starts = functools.cache(lambda depth: learn and learn(outcome, depth))
        if (start := self._starts(len(terms) - 1)) is not None:
            left = left - start.outcome[np.arange(cohort.n), cohort.treatment]
        if cohort.binary_outcome and problem.settings.nuisance.products:
            terms = with_indexes(terms, self.treatments.seen, question.rows, outcome)

        self.design = design = DesignMatrix(terms, self.treatments.seen, question.rows)
        self.nested_ridge = self._ridge("nested", design.depth == 0, outcome)
        names = [*(f"outcome_{k}" for k in range(1, len(terms) - 1)), "outcome"]
        self.outcome_ridges = [self._ridge(name, design.depth <= k, left) for k, name in enumerate(names, 1)]
        """With the first 1, 2, ... blocks of mediators."""
        self.arm_weights = riesz_representers(self.nested_ridge, self.treatments.worlds, self.share)
        """α_b of each world."""
        self.cross_weights = [[self._cross(ridge, a, b) for a, b in self.pairs] for ridge in self.outcome_ridges]
        """α_ab of each outcome regression and pair."""
        self._propensities = functools.cache(self._fit_propensities)

    def _ridge(self, name: str, reads: np.ndarray, target: np.ndarray) -> Ridge:
        ridge = Ridge(self.design, reads, target, self.problem.settings.calibration)
        if board := self.problem.board:
            fit, weights = ridge.fit(target), self.design.rows.weights
            errors = {"train_loss": fit.residual, "val_loss": fit.held_out}
            scalars = {key: float(np.average(error**2, weights=weights)) for key, error in errors.items()}
            board.at("nuisance", f"nuisance_{name}/").scalars(0, scalars)
        return ridge

    def _cross(self, ridge: Ridge, a: int, b: int) -> Representer:
        arm = self.arm_weights[b]
        return arm if a == b else riesz_representers(ridge, [self.treatments.worlds[a]], arm.whole)[0]

    def solve(self, outcome: np.ndarray) -> Solution:
        cohort, found = replace(self.problem.cohort, outcome=outcome), []
        for depth in range(1, len(self.outcome_ridges) + 1):
            scored, predictions = self.score(outcome, depth)
            risk = self.problem.cohort.binary_outcome and outcome is self.outcomes.main
            found.append((with_shortfall(cohort, scored, predictions) if risk else scored, predictions))
        return with_selection_variance(self.problem, found)

    def score(self, outcome: np.ndarray, depth: int) -> tuple[Scored, Predictions]:
        """ψ of every pair with the first `depth` blocks of mediators, and the regressions' held-out values."""
        start = self._starts(depth) if outcome is self.outcomes.main else self._learn and self._learn(outcome, depth)
        worlds, everyone, arms = self.treatments.worlds, np.arange(len(outcome)), self.problem.cohort.treatment
        ridge, crosses = self.outcome_ridges[depth - 1], self.cross_weights[depth - 1]
        means = np.zeros((len(outcome), len(worlds))) if start is None else start.outcome
        starts = np.zeros((len(outcome), len(self.pairs))) if start is None else start.nested
        mu = ridge.fit(outcome - means[everyone, arms])
        means = means + np.column_stack([mu.at(world) for world in worlds])
        scores, inflated, nested = (np.empty_like(starts) for _ in range(3))
        as_seen, fits = [(world.main == self.treatments.seen.main).all(1) for world in worlds], {}
        for k, (a, b) in enumerate(self.pairs):
            key = None if a == b else a
            if key not in fits:
                # Each subject's start is that of the pair with its own arm, where there is one.
                own = [(arm, arm) if key is None else (a, arm) for arm in range(len(worlds))]
                columns = np.array([self.pairs.index(pair) if pair in self.pairs else k for pair in own])
                target = outcome if key is None else means[:, a]
                fits[key] = self.nested_ridge.fit(target - starts[everyone, columns[arms]])
            nu, arm, cross = fits[key], self.arm_weights[b], crosses[k]
            nested[:, k] = starts[:, k] + nu.at(worlds[b])
            bias = jackknife_correction(self.nested_ridge, nu, worlds[b], self.share, arm)
            scores[:, k] = nested[:, k] + (arm.correcting * nu.residual + bias) / self.share
            inflated[:, k] = nested[:, k] + arm.whole / self.share * nu.held_out
            if key is not None:
                bias = jackknife_correction(ridge, mu, worlds[a], arm.whole, cross)
                scores[:, k] += (cross.correcting * mu.residual + bias) / self.share
                inflated[:, k] += cross.whole / self.share * mu.held_out
            nested[:, k] += (nu.residual - nu.held_out) * as_seen[b]
        means += (mu.residual - mu.held_out)[:, None] * np.transpose(as_seen)
        weights = Weights(
            *(np.column_stack([x.whole / self.share for x in each]) for each in (self.arm_weights, crosses))
        )
        values = {"outcome": means, "nested": nested, "residuals": np.column_stack([fits[None].held_out, mu.held_out])}
        scored = Scored(self._per_unit(scores), self._per_unit(inflated), weights, balanced=True)
        nuisance = self.problem.settings.nuisance
        if start is not None and (nuisance.ensemble or nuisance.classifier is not None):
            predictions = replace(start, **values)
        else:
            chances = self._propensities(0), self._propensities(depth)
            predictions = Predictions(*chances, response=np.ones(len(outcome)), **values)
        return replace(scored, unit=self.treatments.unit), predictions

    def _per_unit(self, values: np.ndarray) -> np.ndarray:
        return values[..., :1] + (values - values[..., :1]) / self.treatments.unit

    def _fit_propensities(self, depth: int) -> np.ndarray:
        """Each arm's chance given the covariates and so many blocks of mediators. It serves to diagnose overlap."""
        cohort, design = self.problem.cohort, self.design
        name, reads = (
            "mediator_propensity" if depth else "propensity",
            ~design.reads_treatment & (design.depth <= depth),
        )
        left = [self._ridge(name, reads, column).fit(column).held_out for column in cohort.exposure.T]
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
