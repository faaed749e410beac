"""Imputation by chained equations."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

SWEEPS = 10
SWEEPS_BETWEEN = 4
"""Sweeps from one copy to the next. Copies come from one chain, so only the first pays for its start."""
TURNS = 3


class _Regression:
    """A ridge regression of the columns `group` on all others, from the cross-products of `n` rows."""

    def __init__(self, gram: np.ndarray, n: int, group: np.ndarray) -> None:
        self.group, self.others = group, np.delete(np.arange(len(gram)), group)
        width, inner, cross = len(self.others), gram[self.others][:, self.others], gram[self.others][:, group]
        ridge = max(width**2 / n, 1e-2) if width > n / 4 else 1e-2
        self.root = linalg.lapack.dtrtri(np.linalg.cholesky(inner + ridge * np.eye(width)), lower=True)[0]
        self.slopes = self.root.T @ (self.root @ cross)
        self.squares = np.maximum(gram[group, group] - (self.slopes * (2 * cross - inner @ self.slopes)).sum(0), 1e-12)
        self.dof = max(n - width + ridge * np.square(self.root).sum(), 1)

    def fitted(self) -> tuple[np.ndarray, np.ndarray]:
        """The slopes and the residual SD."""
        return self.slopes, np.sqrt(self.squares / self.dof)

    def drawn(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The same, drawn from their posterior."""
        # Two more degrees of freedom keep the draw finite for a column that is known in only a few rows.
        spread = np.sqrt(self.squares / self.dof * (self.dof + 2) / rng.chisquare(self.dof + 2))
        return self.slopes + self.root.T @ rng.standard_normal(self.slopes.shape) * spread, spread

    def residuals(self, rows: np.ndarray) -> np.ndarray:
        return rows[:, self.group[0]] - rows[:, self.others] @ self.slopes[:, 0]


def _balanced(noise: np.ndarray, predictors: np.ndarray, spread: float) -> np.ndarray:
    """Noise of that spread, uncorrelated with as many of the first predictors as its length allows.

    Where one imputed data set is analysed, chance correlations in the draws would be error that no interval shows.
    """
    if len(noise) < 6:
        return noise
    basis = np.linalg.qr(predictors[:, : len(noise) // 2])[0]
    noise = noise - basis @ (basis.T @ noise)
    return noise * spread / noise.std() if noise.std() > 1e-6 * spread else noise


class _Chain:
    """Standardised columns, then their means over the rest of each subject's set, then a constant."""

    def __init__(self, values: np.ndarray, sets: np.ndarray | None, proper: bool, rng: np.random.Generator) -> None:
        self.values, self.sets, self.proper, self.rng = values, sets, proper, rng
        self.absent, self.width = np.isnan(values), values.shape[1]
        self.centre, self.spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        self.ends = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
        self.spread[self.ends[0] == self.ends[1]] = 1.0
        self.low, self.high = ((end - self.centre) / self.spread for end in self.ends)
        own = np.where(self.absent, 0.0, (values - self.centre) / self.spread)
        mates = [] if sets is None else [_of_mates(column, sets) for column in own.T]
        self.table = np.column_stack([own, *mates, np.ones(len(values))])
        self.gram = self.table.T @ self.table

    def _level(self, expected: np.ndarray, group: np.ndarray) -> np.ndarray:
        low, high = self.low[group], self.high[group]
        chances = np.clip((expected - low) / np.where(high > low, high - low, np.inf), 0, 1)
        steps = chances.cumsum(axis=1) / np.maximum(chances.sum(axis=1, keepdims=True), 1)
        level = (self.rng.random((len(expected), 1)) >= steps).sum(axis=1, keepdims=True)
        return np.where(level == np.arange(len(group)), high, low)

    def redraw(self, group: np.ndarray, discrete: bool) -> None:
        """New values for the gaps of the columns `group`, given all others."""
        rows, seen = np.flatnonzero(self.absent[:, group[0]]), np.flatnonzero(~self.absent[:, group[0]])
        unknown = self.table[rows]
        model = _Regression(self.gram - unknown.T @ unknown, len(seen), group)
        slopes, spread = model.drawn(self.rng) if self.proper else model.fitted()
        for turn in _turns(rows, self.sets):
            before = self.table[turn]
            after, expected = before.copy(), before[:, model.others] @ slopes
            if discrete:
                after[:, group] = self._level(expected, group)
            else:
                noise = model.residuals(self.table[self.rng.choice(seen, len(turn))])
                noise *= spread[0] / np.sqrt(model.squares[0] / len(seen))
                if not self.proper:
                    strongest = model.others[np.argsort(-np.abs(slopes[:-1, 0]), kind="stable")]
                    noise = _balanced(noise, before[:, [-1, *strongest]], spread[0])
                after[:, group] = expected + noise[:, None]
            self.table[np.ix_(turn, group)] = after[:, group]
            self._set_products(group, self.gram[group] + after[:, group].T @ after - before[:, group].T @ before)
            if self.sets is not None:
                mates = self.width + group
                self.table[:, mates] = np.transpose([_of_mates(self.table[:, j], self.sets) for j in group])
                self._set_products(mates, self.table[:, mates].T @ self.table)

    def _set_products(self, columns: np.ndarray, products: np.ndarray) -> None:
        self.gram[columns], self.gram[:, columns] = products, products.T

    def completed(self) -> np.ndarray:
        """The columns in their own units. The two values of a discrete one are exact, not as rounding leaves them."""
        filled = self.table[:, : self.width]
        cases = [~self.absent, filled == self.low, filled == self.high]
        return np.select(cases, [self.values, *self.ends], filled * self.spread + self.centre)


def _of_mates(column: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """The mean over the other members of each subject's set; 0 for one who is alone."""
    return (np.bincount(sets, column)[sets] - column) / np.maximum(np.bincount(sets)[sets] - 1, 1)


def _turns(rows: np.ndarray, sets: np.ndarray | None) -> list[np.ndarray]:
    """The rows in turns that part the members of a set. Drawn at once, two would each follow the other's old value."""
    if sets is None:
        return [rows]
    rows = rows[np.argsort(sets[rows], kind="stable")]
    turn = (np.arange(len(rows)) - np.searchsorted(sets[rows], sets[rows])) % TURNS
    return [rows[turn == k] for k in range(turn.max() + 1)]


def chained(
    values: np.ndarray, categories: Sequence[np.ndarray], sets: np.ndarray | None, copies: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Copies of `values`, shape (n, width), whose NaNs are drawn from each column's regression on all others.

    Each of `categories` lists the indicator columns of one category, which are drawn together as one level. A column
    with two values keeps to them. With `sets`, the regressions also see the rest of a subject's set. For several
    copies the regressions themselves are drawn from their posterior, as Rubin's rules need.
    """
    chain = _Chain(values, sets, copies > 1, rng)
    single = np.setdiff1d(np.arange(chain.width), [j for group in categories for j in group])
    groups = [group for group in [*categories, *single[:, None]] if chain.absent[:, group[0]].any()]
    discrete = (chain.absent | (values == chain.ends[0]) | (values == chain.ends[1])).all(axis=0)
    for copy in range(copies):
        for _ in range(1 if len(groups) == 1 and sets is None else SWEEPS_BETWEEN if copy else SWEEPS):
            for group in groups:
                chain.redraw(group, discrete[group[0]])
        yield chain.completed()
