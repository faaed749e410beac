"""Signs of confounding that the balancing estimator could not remove."""

import numpy as np

from mediencoder.cohort.dependence import cluster_sums
from mediencoder.cohort.folds import hold_out
from mediencoder.estimators.balancing import Balancing
from mediencoder.estimators.interface import Estimator
from mediencoder.features.terms import residualised, standardised
from mediencoder.nuisance.trees import boosted

DEEP = (31,)
"""Leaves of the trees that look for what was missed, which are more than in those that gave features."""


def unlearned(estimator: Balancing) -> tuple[float, float]:
    """The bias in a total effect that held-out trees still find, and the lesser of its two links' z.

    They predict the outcome's residual from the covariates. That confounds only if the weights follow it too.
    """
    problem, cohort = estimator.problem, estimator.problem.cohort
    if not (inputs := problem.features.learned_from):
        return 0.0, 0.0
    residual, found = estimator.nested_ridge.fit(estimator.outcomes.main).held_out, np.zeros(cohort.n)
    for k, (fold, values) in enumerate(zip(problem.split.folds, inputs, strict=True)):
        parts = hold_out(cohort, fold.fit, problem.settings.folds.validation, np.random.default_rng(k))
        predicted = boosted(values[: cohort.n], residual, cohort.row_weights, *parts, leaves=DEEP)
        found[fold.score] = (predicted - predicted.mean())[fold.score]

    def z(parts: np.ndarray) -> float:
        return float(parts.sum() / max(np.linalg.norm(cluster_sums(parts, cohort.clusters)), 1e-300))

    new = estimator.nested_ridge.fit(found).residual
    link = cohort.row_weights * new * residual
    slope, first = max(link.sum(), 0) / max(cohort.row_weights @ new**2, 1e-300), estimator.arm_weights[0].whole
    gap = max(((arm.whole - first) * found for arm in estimator.arm_weights[1:]), key=lambda parts: abs(parts.sum()))
    return float(slope * gap.sum() / estimator.treatments.unit), min(z(link), abs(z(gap)))


def nonlinear_noise(estimator: Balancing, plain: Balancing) -> float:
    """The part of a total effect's correction for measurement error that is not linear in the covariates' scores.

    The linear part is exact. This one rests on a smooth approximation, and may be off by a good share of itself.
    `plain` is the estimator without the correction.
    """
    terms, ridge = estimator.problem.features.terms[0], estimator.nested_ridge
    linear = [term.noise for term in terms if term.name in ("code", "scores") and term.noise is not None]
    if not linear or plain is estimator or (noise := ridge.noise) is None:
        return 0.0
    outcome, basis = estimator.outcomes.main, standardised(np.hstack(linear))
    noisy = noise.values @ ridge.fit(outcome).coefficients
    share = residualised(noisy[:, None], basis).var() / max(noisy.var(), 1e-300)
    moves = np.array(
        [(new.whole - old.whole) @ outcome for new, old in zip(estimator.arm_weights, plain.arm_weights, strict=True)]
    )
    return float(share * max(moves[1:] - moves[0], key=abs) / estimator.treatments.unit)


def leftovers(estimator: Estimator, plain: Estimator) -> np.ndarray:
    """`unlearned`'s two figures, and `nonlinear_noise`. They are looked for in the first split alone."""
    if estimator.problem.split.number or not (isinstance(estimator, Balancing) and isinstance(plain, Balancing)):
        return np.zeros(3)
    return np.array([*unlearned(estimator), nonlinear_noise(estimator, plain)])
