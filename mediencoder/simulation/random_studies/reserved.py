"""The ingredients on which no estimator is tuned. They are for scoring one whose defaults are frozen."""

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from mediencoder.simulation.factors import standardised
from mediencoder.simulation.random_studies.slots import (
    BINARY,
    CAUSES,
    Array,
    Exposure,
    Generator,
    Index,
    Ingredients,
    Outcome,
    among_idle,
    mixed,
)

_NORMAL = CAUSES - BINARY


def _rotated(causes: Array, rng: Generator) -> Array:
    """No column is a normal cause, but four of them hold those exactly."""
    rotation = np.linalg.qr(rng.standard_normal((_NORMAL, _NORMAL)))[0]
    return among_idle(np.hstack([causes[:, :BINARY], causes[:, BINARY:] @ rotation]), rng, 12)


def _registry(causes: Array, rng: Generator) -> Array:
    """Columns in very different units, beside 35 idle diagnoses."""
    u, v, w, x = causes[:, BINARY:].T
    diagnoses = rng.random((len(causes), 35)) < rng.uniform(0.05, 0.4, 35)
    return np.column_stack(
        [causes[:, :BINARY], 20 + 60 * ndtr(u), 3e4 * np.exp(0.6 * v), np.sinh(w), x / 50, diagnoses]
    )


def _questionnaire(causes: Array, rng: Generator) -> Array:
    """Thirty items with five answers for each normal cause."""
    leaning = np.repeat(causes[:, BINARY:], 30, axis=1)
    leaning = leaning + rng.normal(0, 0.4, leaning.shape[1]) + 0.8 * rng.standard_normal(leaning.shape)
    return np.hstack([causes[:, :BINARY], np.digitize(leaning, [-1.5, -0.5, 0.5, 1.5])])


def _worst_of(rng: Generator) -> Index:
    offsets = rng.uniform(-0.5, 0.5, 3)
    return lambda causes: (causes[:, BINARY : BINARY + 3] + offsets).max(1) - 0.4 * causes[:, 1]


def _distance(rng: Generator) -> Index:
    centre = rng.uniform(-0.8, 0.8, 2)
    return lambda causes: np.linalg.norm(causes[:, [3, 4]] - centre, axis=1) + 0.3 * causes[:, 0] * causes[:, 5]


def _risk_score(rng: Generator) -> Index:
    """Points for each risk factor, which count only from the second on."""
    cuts = np.r_[0.5, 0.5, rng.uniform(0, 1, _NORMAL)]
    return lambda causes: np.clip((causes > cuts).sum(1), 1, 4) + 0.3 * causes[:, 2]


def _stratified(index: Array, luck: Array) -> Array:
    return (luck < np.array([0.25, 0.45, 0.7])[np.digitize(index, [-0.5, 0.5])]).astype(float)


def _bounded(index: Array, luck: Array) -> Array:
    return 2.5 * expit(0.35 * index + 0.45 * logit(luck)) - 0.5


def _uneven(index: Array, luck: Array) -> Array:
    return 0.5 + 0.2 * index + (0.5 + 0.12 * np.tanh(index)) * ndtri(luck)


def _detection_limits(paths: Array, rng: Generator) -> Array:
    """A panel in which each column is cut off below, at up to 30% of its values."""
    block = standardised(mixed(paths, rng, 250, 1.2))
    return np.maximum(block, ndtri(rng.uniform(0.01, 0.3, 250)))


def _batches(paths: Array, rng: Generator) -> Array:
    """A panel with an offset for each of eight plates, and noise of uneven size."""
    offsets = rng.normal(0, 0.8, (8, 400))[rng.integers(8, size=len(paths))]
    return mixed(paths, rng, 400, 0) + offsets + rng.uniform(0.7, 2.5, 400) * rng.standard_normal(offsets.shape)


def _neighbours(paths: Array, rng: Generator) -> Array:
    """Each path is a column, and has four idle columns that follow it."""
    followers = 0.6 * np.tile(paths, 4) + 0.8 * rng.standard_normal((len(paths), 4 * paths.shape[1]))
    return among_idle(np.hstack([paths, followers]), rng, 500)


def _mostly_zero(mean: Array, rng: Generator) -> Array:
    return (rng.random(mean.shape) < 0.6) * rng.gamma(5, mean / 3)


RESERVED = Ingredients(
    covariates={"rotated": _rotated, "registry": _registry, "questionnaire": _questionnaire},
    confounding={"worst_of": _worst_of, "distance": _distance, "risk_score": _risk_score},
    exposure={
        "stratified": Exposure(_stratified),
        "plateaus": Exposure(lambda index, luck: (luck < 0.1 + 0.6 * expit(1.5 * index - 0.5)).astype(float)),
        "dose_bounded": Exposure(_bounded, dose=True),
        "dose_uneven": Exposure(_uneven, dose=True),
    },
    step={
        "chained": lambda exposure, causes, own: (own + exposure * [0.6, 0.2, 0]) @ np.triu(0.6 * np.eye(3) + 0.4),
        "by_trait": lambda exposure, causes, own: own + exposure * (0.6 - 0.9 * causes[:, [1]]),
        "levelling": lambda exposure, causes, own: own + np.tanh(1.2 * exposure) * [0.7, 0.4, -0.3],
    },
    action={
        "threshold": lambda exposure, causes, paths: 0.3 * np.logaddexp(0, 3 * (paths - 0.3)),
        "with_frailty": lambda exposure, causes, paths: paths * (0.35 + 0.3 * np.tanh(causes[:, [4]])),
        "dampened": lambda exposure, causes, paths: paths * (0.55 - 0.3 * np.tanh(exposure)),
    },
    mediators={"detection_limits": _detection_limits, "batches": _batches, "neighbours": _neighbours},
    outcome={
        "count": Outcome(lambda predictor: 2 * np.logaddexp(0, predictor), lambda mean, rng: rng.poisson(mean)),
        "zero_inflated": Outcome(lambda predictor: np.logaddexp(0, predictor + 1), _mostly_zero),
        "rating": Outcome(lambda predictor: 6 * expit(predictor / 2), lambda mean, rng: rng.binomial(6, mean / 6)),
        "probit": Outcome(lambda predictor: ndtr(predictor / 2 - 0.9), lambda mean, rng: rng.binomial(1, mean)),
    },
)
