"""Imputation by chained equations."""

from collections.abc import Sequence

import numpy as np

SWEEPS = 10


def _redraw(
    table: np.ndarray, absent: np.ndarray, group: np.ndarray, discrete: bool, gram: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """New values for the rows `absent` of the columns `group`, from a ridge regression on all others."""
    others = np.setdiff1d(np.arange(table.shape[1]), group)
    unknown = table[absent]
    known, n = gram - unknown.T @ unknown, int((~absent).sum())
    ridge = max(len(others) ** 2 / n, 1e-2) if len(others) > n / 4 else 1e-2
    inverse = np.linalg.inv(known[np.ix_(others, others)] + ridge * np.eye(len(others)))
    slopes = inverse @ known[np.ix_(others, group)]
    if discrete:
        return unknown[:, others] @ slopes
    weights = np.zeros(table.shape[1])
    weights[group], weights[others] = 1.0, -slopes[:, 0]
    residuals = (table @ weights)[~absent]
    residuals *= np.sqrt(n / max(n - len(others) + ridge * np.trace(inverse), 1))
    strongest = others[np.argsort(-np.abs(slopes[:-1, 0]), kind="stable")]
    noise = _balanced(rng.choice(residuals, len(unknown)), unknown[:, [-1, *strongest]], residuals.std())
    return unknown[:, others] @ slopes + noise[:, None]


def _balanced(noise: np.ndarray, predictors: np.ndarray, spread: float) -> np.ndarray:
    """Noise of that spread, uncorrelated with as many of the first predictors as its length allows.

    One imputed data set is analysed, so chance correlations in the draws would be error that no interval shows.
    """
    if len(noise) < 6:
        return noise
    basis = np.linalg.qr(predictors[:, : len(noise) // 2])[0]
    noise = noise - basis @ (basis.T @ noise)
    return noise * spread / noise.std() if noise.std() > 1e-6 * spread else noise


def chained(values: np.ndarray, categories: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Fill the NaNs of `values`, shape (n, width), with draws from each column's regression on all others.

    Each of `categories` lists the indicator columns of one category, which are drawn together as one level.
    A column with two values keeps to them.
    """
    absent, n = np.isnan(values), len(values)
    centre, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    spread[spread == 0] = 1.0
    low, high = (np.nanmin(values, axis=0) - centre) / spread, (np.nanmax(values, axis=0) - centre) / spread
    table = np.column_stack([np.where(absent, 0.0, (values - centre) / spread), np.ones(n)])
    single = np.setdiff1d(np.arange(values.shape[1]), [j for group in categories for j in group])
    groups = [group for group in [*categories, *single[:, None]] if absent[:, group[0]].any()]
    discrete = [len(np.unique(values[~absent[:, group[0]], group[0]])) <= 2 for group in groups]
    for _ in range(SWEEPS if len(groups) > 1 else 1):
        gram = table.T @ table
        for group, is_discrete in zip(groups, discrete, strict=True):
            rows = absent[:, group[0]]
            drawn = _redraw(table, rows, group, is_discrete, gram, rng)
            if is_discrete:
                chances = np.clip((drawn - low[group]) / np.maximum(high - low, 1e-12)[group], 0, 1)
                steps = chances.cumsum(axis=1) / np.maximum(chances.sum(axis=1, keepdims=True), 1)
                level = (rng.random((len(drawn), 1)) >= steps).sum(axis=1, keepdims=True)
                drawn = np.where(level == np.arange(len(group)), high[group], low[group])
            table[np.ix_(rows, group)] = drawn
            gram[group] = table[:, group].T @ table
            gram[:, group] = gram[group].T
    filled = table[:, :-1]
    ends = np.nanmin(values, axis=0), np.nanmax(values, axis=0)  # exactly, not as rounding leaves them
    return np.select([~absent, filled == low, filled == high], [values, *ends], filled * spread + centre)
