"""Many mediator columns that are each too weak to be picked, but carry an effect together.

A ridge fit on all leftover columns predicts the outcome, but shrunk, and a shrunk prediction would pass on only part
of the effect. So it is scaled back up by the shrinkage along the direction in which treatment moves the columns.
That trades the bias for noise, which the standard error sees, and is done only where a test finds such columns.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from mediencoder.representation.coupled import arm_indicators
from mediencoder.representation.inputs import Inputs
from mediencoder.representation.leftover import Residualiser, standard_outcome
from mediencoder.representation.spectral import LEAST_RESIDUAL

PROBES = 48
EVIDENCE = 3.0
"""The z, against random sign flips of the outcome's residuals, that counts as a sign of weak columns."""
RIDGE = 0.5
"""The penalty, as a share of a subject's squared leftover norm: right when the columns explain two thirds."""


def outcome_score(inputs: Inputs, known: Residualiser, rng: np.random.Generator) -> np.ndarray | None:
    """Every subject's unshrunk prediction from the leftover columns, fitted on `known.rows`; None without a sign."""
    study, side, arms = inputs.study, inputs.mediators, arm_indicators(inputs)
    if side.columns.shape[1] > known.freedom**2 / 4:  # noise in so many columns would hide any signal
        return None
    within = known.adding(arms)
    # The ridge must shrink all columns alike, so each is scaled by what is left of it here.
    left = np.concatenate([*side.columns.map(lambda slab, _: np.square(within(slab)).sum(0))]) / within.freedom
    gain = 1 / np.sqrt(left.clip(LEAST_RESIDUAL**2))[:, None]

    def links(residuals: np.ndarray) -> np.ndarray:
        return side.columns.correlate(within.spread(residuals, study.n)) * gain

    outcome = within(standard_outcome(study, known.rows))
    unit = np.arange(study.n) if study.clusters is None else study.clusters
    flips = within.again(outcome * rng.choice([-1.0, 1.0], (unit.max() + 1, PROBES))[unit[known.rows]])
    if not np.linalg.norm(flips, axis=0).min() > 1e-9:
        return None
    probes = np.hstack([outcome, flips * np.linalg.norm(outcome) / np.linalg.norm(flips, axis=0)])
    shift, probed = np.split(links(np.hstack([known(arms), probes])), [arms.shape[1]], axis=1)
    explained, carried = np.square(probed).sum(0), shift.T @ probed
    explains = explained[0] - explained[1:].mean() > EVIDENCE * explained[1:].std()
    carries = (np.abs(carried[:, 0]) > EVIDENCE * carried[:, 1:].std(1)).any()
    if not (explains or carries):
        return None

    def predict(coefficients: np.ndarray) -> np.ndarray:
        return side.columns.combine(coefficients * gain)

    penalty = RIDGE * explained[1:].mean() / np.square(outcome).sum()

    def ridge(residual: np.ndarray) -> np.ndarray:
        def times(dual: np.ndarray) -> np.ndarray:
            return (
                within(side.columns.gram_times(within.spread(dual[:, None], study.n), gain[:, 0]))[:, 0]
                + penalty * dual
            )

        operator = LinearOperator((len(residual),) * 2, times, dtype=float)
        return links(cg(operator, residual, rtol=1e-3, maxiter=50)[0][:, None])

    recovered = np.hstack([ridge(target) for target in within(predict(shift)).T])
    score = predict(ridge(outcome[:, 0]))[:, 0] * np.square(shift).sum() / (shift * recovered).sum()
    score *= study.outcome[known.rows].std()
    # The columns still hold their shared factors, which the codes account for already.
    return score - side.summary @ np.linalg.lstsq(side.summary, score, rcond=None)[0]
