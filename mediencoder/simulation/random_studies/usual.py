"""The ingredients on which an estimator may be tuned."""

from functools import partial

import numpy as np
from scipy.special import expit, ndtr, ndtri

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


def _skewed(causes: Array, rng: Generator) -> Array:
    return np.hstack([causes[:, :BINARY], np.exp(0.8 * causes[:, BINARY:])])


def _noisy_items(causes: Array, rng: Generator) -> Array:
    return np.hstack([causes[:, :BINARY], mixed(causes[:, BINARY:], rng, 150, 1.5)])


def _with_proxies(causes: Array, rng: Generator) -> Array:
    """Beside the causes, three idle columns that each correlates with."""
    return np.hstack([causes, np.tile(standardised(causes), 3) + rng.standard_normal((len(causes), 3 * CAUSES))])


def _linear(rng: Generator) -> Index:
    slopes = rng.uniform(0.3, 1, CAUSES)
    return lambda causes: causes @ slopes


def _curves(rng: Generator) -> Index:
    kink, phase, middle = rng.uniform(-1, 1, 3)

    def index(causes: Array) -> Array:
        gene, _, u, v, w, _ = causes.T
        return gene + abs(u - kink) + np.sin(phase + 2 * v) + np.tanh(w - middle)

    return index


def _products(rng: Generator) -> Index:
    slopes = rng.uniform(0.5, 1, 3)

    def index(causes: Array) -> Array:
        gene, trait, u, v, w, x = causes.T
        return slopes @ [gene * u, np.tanh(v * w), gene * trait] + 0.3 * x

    return index


def _rules(rng: Generator) -> Index:
    cuts = rng.uniform(-0.6, 0.6, CAUSES - BINARY)

    def index(causes: Array) -> Array:
        u, v, w, x = (causes[:, BINARY:] > cuts).T.astype(float)
        return u * (1 - v) + causes[:, 0] * w + x / 2

    return index


def _bent_mix(rng: Generator) -> Index:
    direction = 0.75 * rng.choice([-1, 1], CAUSES - BINARY)
    return lambda causes: 0.3 * causes[:, 1] + np.cos(causes[:, BINARY:] @ direction)


def _hinges(rng: Generator) -> Index:
    knots, slopes = rng.uniform(-0.5, 1, CAUSES - BINARY), rng.choice([-1, 1], CAUSES - BINARY)
    return lambda causes: 0.4 * causes[:, 0] + np.maximum(causes[:, BINARY:] - knots, 0) @ slopes


def _arms(slope: float, intercept: float = 0.0) -> Exposure:
    return Exposure(lambda index, luck: (luck < expit(intercept + slope * index)).astype(float))


def _single_columns(paths: Array, rng: Generator) -> Array:
    return among_idle(paths, rng, 200 if rng.random() < 0.5 else 1000)


def _network(paths: Array, rng: Generator) -> Array:
    hidden = np.tanh(rng.standard_normal(32) + 0.9 * standardised(paths) @ rng.standard_normal((paths.shape[1], 32)))
    signal = standardised(hidden @ rng.standard_normal((32, 300)))
    return signal + rng.standard_normal(signal.shape)


def _counts(paths: Array, rng: Generator) -> Array:
    log_rates = rng.normal(0.5, 1, 200) + 0.8 * mixed(paths, rng, 200, 0.3)
    return np.log1p(rng.poisson(np.exp(log_rates)))


def _modules(paths: Array, rng: Generator) -> Array:
    """Twelve modules of 30 columns. Each measures one factor, and three of those are the paths."""
    factors = np.hstack([standardised(paths), rng.standard_normal((len(paths), 9))])
    signal = np.repeat(factors, 30, axis=1) * rng.uniform(0.6, 1.2, 360)
    return signal + rng.standard_normal(signal.shape)


def _same(predictor: Array) -> Array:
    return predictor


USUAL = Ingredients(
    covariates={
        "few": lambda causes, rng: causes,
        "skewed": _skewed,
        "among_30": partial(among_idle, width=30),
        "among_120": partial(among_idle, width=120),
        "noisy_items": _noisy_items,
        "with_proxies": _with_proxies,
    },
    confounding={
        "linear": _linear,
        "curves": _curves,
        "products": _products,
        "rules": _rules,
        "bent_mix": _bent_mix,
        "hinges": _hinges,
    },
    exposure={
        "randomised": _arms(0),
        "common": _arms(0.7),
        "uncommon": _arms(0.6, -1.6),
        "dose": Exposure(lambda index, luck: index / 4 + ndtri(luck) / 2, dose=True),
        "dose_skewed": Exposure(lambda index, luck: 0.8 * np.exp(index / 5 + ndtri(luck) / 2), dose=True),
        "majority": Exposure(lambda index, luck: (luck < ndtr(0.6 + 0.35 * index)).astype(float)),
    },
    step={
        "none": lambda exposure, causes, own: own,
        "even": lambda exposure, causes, own: own + exposure / 2,
        "in_carriers": lambda exposure, causes, own: own + 0.9 * causes[:, [0]] * exposure,
        "with_age": lambda exposure, causes, own: own + (0.4 + 0.3 * np.tanh(causes[:, [2]])) * exposure,
        "spread": lambda exposure, causes, own: own + own * np.tanh(exposure) / 4 + 0.3 * exposure,
        "one_path": lambda exposure, causes, own: own + exposure * [0.8, 0, 0],
    },
    action={
        "linear": lambda exposure, causes, paths: 0.45 * paths,
        "in_exposed": lambda exposure, causes, paths: paths * np.tanh(2 * exposure) / 2,
        "in_carriers": lambda exposure, causes, paths: 0.8 * causes[:, [0]] * paths,
        "saturating": lambda exposure, causes, paths: 0.7 * np.tanh(paths),
        "u_shaped": lambda exposure, causes, paths: np.square(paths + 0.3) / 5,
        "together": lambda exposure, causes, paths: paths * (0.3 + 0.2 * paths[:, [2, 0, 1]]),
        "opposed": lambda exposure, causes, paths: paths * [0.6, -0.5, 0.2],
    },
    mediators={
        "few": partial(among_idle, width=8),
        "single_columns": _single_columns,
        "small_panel": partial(mixed, width=90, noise=1.8),
        "large_panel": partial(mixed, width=800, noise=1.5),
        "network": _network,
        "counts": _counts,
        "modules": _modules,
    },
    outcome={
        "normal": Outcome(_same, lambda mean, rng: rng.normal(mean)),
        "heavy_tailed": Outcome(_same, lambda mean, rng: mean + 0.7 * rng.standard_t(4, mean.shape)),
        "positive": Outcome(partial(np.logaddexp, 0), lambda mean, rng: rng.gamma(4, mean / 4)),
        "binary": Outcome(lambda predictor: expit(predictor - 1), lambda mean, rng: rng.binomial(1, mean)),
        "skewed": Outcome(_same, lambda mean, rng: mean + rng.exponential(size=mean.shape) - 1),
    },
)
