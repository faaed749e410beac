"""Many columns that are each too weak to be picked, but mediate or confound together.

A ridge fit on all leftover columns predicts the outcome, but shrunk, and a shrunk prediction would pass on only part
of the effect. So it is scaled back up by the shrinkage along the direction in which treatment moves the columns.
That trades the bias for noise, which the standard error sees, and is done only where a test finds such columns.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from mediencoder.nuisance.leftover import Residualiser, standard_outcome
from mediencoder.representation.inputs import Inputs, Side
from mediencoder.representation.spectral import LEAST_RESIDUAL

PROBES = 48
RIDGE = 0.5
"""The penalty, as a share of a subject's squared leftover norm: right when the columns explain two thirds."""


class WeakColumns:
    """A block's leftover columns on the rows of `known`.

    Attributes
    ----------
    evidence
        The larger of two z, against random sign flips of the outcome's residuals: that the columns predict the
        outcome at all, and that they do so in the direction in which they differ between arms.
    """

    def __init__(self, inputs: Inputs, side: Side, known: Residualiser, rng: np.random.Generator) -> None:
        self.cohort, self.side, self.evidence = inputs.cohort, side, 0.0
        if not side.compressed or side.columns.shape[1] > known.freedom**2 / 4:  # noise would hide any signal
            return
        cohort, arms = inputs.cohort, inputs.cohort.exposure
        self.within = within = known.adding(arms)
        self.outcome = outcome = within(standard_outcome(cohort, known.rows))
        unit = np.arange(cohort.n) if cohort.clusters is None else cohort.clusters
        flips = within.again(outcome * rng.choice([-1.0, 1.0], (unit.max() + 1, PROBES))[unit[known.rows]])
        if not np.linalg.norm(flips, axis=0).min() > 1e-9:
            return
        # The ridge must shrink all columns alike, so each is scaled by what is left of it here.
        left = np.concatenate([*side.columns.map(lambda slab, _: np.square(within(slab)).sum(0))]) / within.freedom
        if left.max() < 1e-6:  # the scores hold the whole block
            return
        self.gain = 1 / np.sqrt(left.clip(LEAST_RESIDUAL**2))[:, None]
        # Each subject's row matches itself in proportion to its weight, so the flips must equal the outcome in that.
        root = within.root_weights
        size = np.linalg.norm(root * outcome)
        probes = np.hstack([outcome, flips * size / np.linalg.norm(root * flips, axis=0)])
        self.shift, probed = np.split(self._links(np.hstack([known(arms), probes])), [arms.shape[1]], axis=1)
        explained, carried = np.square(probed).sum(0), self.shift.T @ probed
        own = explained[1:].mean() / size**2
        self.penalty = RIDGE * own
        if cohort.weights is not None:  # those self-matches cancel only where the weights don't follow the outcome
            carried -= (known(arms) * root**2).T @ probes * own
        explains = (explained[0] - explained[1:].mean()) / explained[1:].std()
        self.evidence = max(explains, np.max(np.abs(carried[:, 0]) / carried[:, 1:].std(1)))

    def score(self) -> np.ndarray:
        """Every subject's unshrunk prediction of the outcome; 0 if there was nothing to test."""
        if not self.evidence:
            return np.zeros(self.cohort.n)
        recovered = np.hstack([self._ridge(target) for target in self.within(self._predict(self.shift)).T])
        kept = (self.shift * recovered).sum() / np.square(self.shift).sum()
        score = (
            self._predict(self._ridge(self.outcome[:, 0]))[:, 0] * self.cohort.outcome[self.within.rows].std() / kept
        )
        # The columns still hold their shared factors, which the codes account for already.
        return score - self.side.summary @ np.linalg.lstsq(self.side.summary, score, rcond=None)[0]

    def _links(self, residuals: np.ndarray) -> np.ndarray:
        return self.side.columns.correlate(self.within.spread(residuals, self.cohort.n)) * self.gain

    def _predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self.side.columns.combine(coefficients * self.gain)

    def _ridge(self, residual: np.ndarray) -> np.ndarray:
        """The ridge coefficients, by conjugate gradients on the dual problem, which never forms a Gram matrix."""

        def times(dual: np.ndarray) -> np.ndarray:
            spread = self.within.spread(dual[:, None], self.cohort.n)
            return self.within(self.side.columns.gram_times(spread, self.gain[:, 0]))[:, 0] + self.penalty * dual

        operator = LinearOperator((len(residual),) * 2, times, dtype=float)
        return self._links(cg(operator, residual, rtol=1e-3, maxiter=50)[0][:, None])
