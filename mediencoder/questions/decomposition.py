"""From a question and its features to the scores of every θ.

With μ the regression of Y on treatment, covariates and mediators, and ν that of μ on treatment and covariates:

    ψ(a, b) = ν(b) + arm weight · (μ(a) − ν) + cross weight · (Y − μ)

The arm weights carry the subjects to world b, and the cross weights carry those on to the treatment of world a. For
a = b, Y stands in for μ, and this is the usual doubly robust score.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mediencoder.cohort.dependence import cluster_sums
from mediencoder.inference.records import Predictions, Scored, Weights, pairs_of
from mediencoder.nuisance.regressions import Regressions
from mediencoder.questions.question import Treatments


class Decomposition:
    """The weights of every θ with the first `depth` blocks of mediators, ready for any outcome."""

    def __init__(self, regressions: Regressions, treatments: Treatments, depth: int) -> None:
        self.treatments, self.pairs = treatments, pairs_of(len(treatments.worlds))
        self.before, self.both = regressions.before, regressions.both[depth - 1]
        self.share = self.before.rows.weights / self.before.rows.weights.sum()
        self.arm = self.before.balances(treatments.worlds, self.share)
        self.cross = [
            self.arm[b] if a == b else self.both.balance(treatments.worlds[a], self.arm[b].whole) for a, b in self.pairs
        ]

    def score(
        self, outcome: np.ndarray, arms: np.ndarray, start: Predictions | None = None
    ) -> tuple[Scored, dict[str, np.ndarray]]:
        """The scores, and the regressions' held-out values as fields of `Predictions`.

        `start` holds other learners' predictions, which the regressions then correct. `arms` is each subject's own.
        """
        worlds, everyone = self.treatments.worlds, np.arange(len(outcome))
        means = np.zeros((len(outcome), len(worlds))) if start is None else start.outcome
        starts = np.zeros((len(outcome), len(self.pairs))) if start is None else start.nested
        mu = self.both.fit(outcome - means[everyone, arms])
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
                fits[key] = self.before.fit(target - starts[everyone, columns[arms]])
            nu, arm, cross = fits[key], self.arm[b], self.cross[k]
            nested[:, k] = starts[:, k] + nu.at(worlds[b])
            scores[:, k] = (
                nested[:, k]
                + (arm.correcting * nu.residual + self.before.pull(nu, worlds[b], self.share, arm)) / self.share
            )
            inflated[:, k] = nested[:, k] + arm.whole / self.share * nu.held_out
            if key is not None:
                scores[:, k] += (
                    cross.correcting * mu.residual + self.both.pull(mu, worlds[a], arm.whole, cross)
                ) / self.share
                inflated[:, k] += cross.whole / self.share * mu.held_out
            nested[:, k] += (nu.residual - nu.held_out) * as_seen[b]
        means += (mu.residual - mu.held_out)[:, None] * np.transpose(as_seen)
        weights = Weights(*(np.column_stack([x.whole / self.share for x in each]) for each in (self.arm, self.cross)))
        values = {"outcome": means, "nested": nested, "residuals": np.column_stack([fits[None].held_out, mu.held_out])}
        scored = Scored(self._per_unit(scores), self._per_unit(inflated), weights, balanced=True)
        return replace(scored, unit=self.treatments.unit), values

    def _per_unit(self, values: np.ndarray) -> np.ndarray:
        return values[..., :1] + (values - values[..., :1]) / self.treatments.unit


def with_luck(
    by_depth: Sequence[Scored],
    residuals: Sequence[np.ndarray],
    variances: Sequence[float],
    weights: np.ndarray,
    clusters: np.ndarray | None,
) -> list[Scored]:
    """The scores with the errors that choosing single columns adds.

    `variances` has the `Selection.variance` of the covariates and then of each block of mediators. An idle confounder
    moves the direct and total effects, and an idle mediator moves effect between the direct and the indirect.
    """
    pairs = pairs_of(by_depth[0].weights.arm.shape[1])
    luck, depths = [], []
    for depth, variance in enumerate(variances):
        scored, residual = by_depth[max(depth, 1) - 1], residuals[max(depth, 1) - 1]
        for arm in range(1, scored.weights.arm.shape[1]):
            direct = scored.weights.cross[:, pairs.index((arm, 0))] - scored.weights.arm[:, 0]
            noise = np.linalg.norm(cluster_sums(direct * residual * weights, clusters)) / weights.sum() / scored.unit
            signs = {(arm, 0): 1, (0, arm): -1} if depth else {(arm, 0): 1, (arm, arm): 1}
            luck.append([signs.get(pair, 0) * noise * variance**0.5 for pair in pairs])
            depths.append(depth)
    return [replace(each, luck=luck * (np.array(depths) <= k)[:, None]) for k, each in enumerate(by_depth, 1)]
