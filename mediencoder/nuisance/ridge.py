"""Ridge regression that knows what it fitted, so that its residuals can be left out exactly."""

import copy
import functools
from typing import NamedTuple

import numpy as np

from mediencoder.cohort.dependence import design_effect
from mediencoder.config.constants import MOST_NOISE
from mediencoder.config.estimator import Calibration
from mediencoder.features.design_matrix import DesignMatrix
from mediencoder.nuisance import empirical_bayes
from mediencoder.questions.question import World
from mediencoder.questions.rows import ROWS_AT_ONCE


class Regression(NamedTuple):
    """A fitted function."""

    design: DesignMatrix
    coefficients: np.ndarray
    """One for each column of the design; 0 for those that it doesn't read."""
    fitted: np.ndarray
    residual: np.ndarray
    """0 for a subject that it didn't learn from."""
    held_out: np.ndarray
    """The residual from the fit without the subject, or without its cluster."""

    def at(self, world: World) -> np.ndarray:
        """Every subject's prediction in that world."""
        return self.fitted + self.design.change(world, self.coefficients)


class Ridge:
    """The groups of `design` that `reads` marks, under the empirical Bayes penalties of `target`."""

    def __init__(self, design: DesignMatrix, reads: np.ndarray, target: np.ndarray, settings: Calibration) -> None:
        self.design, self.rows, self.settings = design, design.rows, settings
        self.columns = np.flatnonzero(reads[design.groups])
        self.gram, self.groups = design.gram[np.ix_(self.columns, self.columns)], design.groups[self.columns]
        centred, weights = self._centred(target), self.rows.weights
        some = design.values[:, self.columns[:: len(self.columns) // 30 + 1]]
        self.inflation = inflation = design_effect(some, centred, weights, self.rows.clusters)
        moments, total = self._totals(weights * centred), weights @ centred**2
        penalties = empirical_bayes.penalties(self.gram, moments, self.groups, total, weights.sum(), inflation)
        penalties = empirical_bayes.cautious(self.gram, penalties, self.groups)
        most = settings.penalty / np.bincount(self.groups)[self.groups]
        self.penalties = np.where(design.linear[self.groups], penalties.clip(max=most), penalties)
        self.root = empirical_bayes.inverse_root(self.gram, self.penalties)
        self.noise: DesignMatrix | None = None
        self._taken: np.ndarray | None = None
        self._measured: Ridge | None = None

    def corrected(self, noise: DesignMatrix | None) -> "Ridge":
        """The regression on what the features measure, given a draw of their `noise` (Fuller 1987).

        The noise's Gram matrix is taken from the features'. That is regression calibration: it gives the slopes on
        features that were each shrunk, by their share of noise, toward what the others predict of them.
        """
        if noise is None or not (gram := noise.gram[np.ix_(self.columns, self.columns)]).any():
            return self
        shares, axes = np.linalg.eigh(self.root.T @ gram @ self.root)
        taken = np.interp(shares, [0, MOST_NOISE, 1], [0, MOST_NOISE, 0])
        directions, ridge = self.root @ axes, copy.copy(self)
        duals = (self.gram + np.diag(self.penalties)) @ directions
        ridge.root, ridge.gram = directions / np.sqrt(1 - taken), self.gram - duals * taken @ duals.T
        ridge.noise, ridge._taken = noise, directions * (taken / shares.clip(1e-12)) @ duals.T
        ridge._measured = self
        return ridge

    def _centred(self, target: np.ndarray) -> np.ndarray:
        known = np.where(self.rows.weights > 0, target, 0.0)
        return known - self.rows.means(known)

    def _totals(self, amounts: np.ndarray) -> np.ndarray:
        return (amounts @ self.design.values)[self.columns]

    def padded(self, coefficients: np.ndarray) -> np.ndarray:
        """One for each column of the design, with 0 for those that this regression doesn't read."""
        padded = np.zeros(len(self.design.groups))
        padded[self.columns] = coefficients
        return padded

    def fit(self, target: np.ndarray) -> Regression:
        """The regression of any target, (n,), under the same penalties."""
        used, centred = self.rows.weights > 0, self._centred(target)
        coefficients = self.padded(self.root @ (self.root.T @ self._totals(self.rows.weights * centred)))
        explained = self.design.values @ coefficients
        residual = (centred - explained) * used
        fitted = np.where(used, target, 0.0) - centred + explained
        return Regression(self.design, coefficients, fitted, residual, (self._measured or self)._left_out(residual))

    def representers(self, functionals: np.ndarray) -> tuple[np.ndarray, ...]:
        """Weights on the subjects for each linear functional of the coefficients, given as (count, design columns).

        The first give the functional of the ridge fit, and the second correct that once for its shrinkage. The third
        are a draw of the part of the second that is the features' noise, for the rows of `noise`. The last are the
        imbalance that the second leave in each column, times its coefficient's prior SD in residual SDs.
        """
        gap = functionals[:, self.columns].T
        first = self.root @ (self.root.T @ gap)
        second = first + self.root @ (self.root.T @ (gap - self.gram @ first))
        weights = np.array([self.padded(tilt) for tilt in (*first.T, *second.T)]) @ self.design.values.T
        weights *= self.rows.weights
        noisy = np.empty((len(functionals), 0))
        if self.noise is not None:
            noisy = (self.noise.values[:, self.columns] @ (self._taken @ second)).T * self.noise.rows.weights
        prior = np.sqrt(self.inflation / self.penalties) * (self.groups > 0)
        imbalance = np.array([self.padded(left * prior) for left in (gap - self.gram @ second).T])
        return weights[: len(functionals)], weights[len(functionals) :], noisy, imbalance

    def _reach(self, index: np.ndarray | slice) -> np.ndarray:
        """Rows B of which the hat matrix is B·Bᵀ."""
        scaled = self.design.values[index].take(self.columns, axis=-1) @ self.root
        return scaled * np.sqrt(self.rows.weights[index])[..., None]

    @functools.cached_property
    def _leverage(self) -> np.ndarray:
        starts = range(0, len(self.rows.weights), ROWS_AT_ONCE)
        own = np.concatenate([np.square(self._reach(slice(at, at + ROWS_AT_ONCE))).sum(1) for at in starts])
        return (own + self.rows.weights / self.rows.weights.sum()).clip(max=self.settings.max_leverage)

    @functools.cached_property
    def _cluster_leverage(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For the clusters of each size: their rows, and the axes and eigenvalues of their blocks of the hat matrix."""
        assert self.rows.clusters is not None
        order, sizes, found = np.argsort(self.rows.clusters, kind="stable"), np.bincount(self.rows.clusters), []
        for size in np.unique(sizes[sizes > 0]):
            index = order[(sizes.cumsum() - sizes)[sizes == size][:, None] + np.arange(size)]
            for part in np.array_split(index, min(index.size // ROWS_AT_ONCE + 1, len(index))):
                reach = self._reach(part)
                if size <= reach.shape[2]:
                    values, axes = np.linalg.eigh(reach @ reach.swapaxes(1, 2))
                else:
                    values, axes = np.linalg.eigh(reach.swapaxes(1, 2) @ reach)
                    axes = reach @ (axes / np.sqrt(values.clip(1e-12))[:, None])
                found.append((part, axes.astype(np.float32), values.clip(0, self.settings.max_leverage)))
        return found

    def _left_out(self, residual: np.ndarray) -> np.ndarray:
        if self.rows.clusters is None:
            return residual / (1 - self._leverage)
        root = np.sqrt(self.rows.weights)
        scaled = residual * root
        for index, axes, values in self._cluster_leverage:
            along = np.einsum("gij,gi->gj", axes, scaled[index]) * values / (1 - values)
            scaled[index] += np.einsum("gij,gj->gi", axes, along)
        return scaled / np.where(root > 0, root, np.inf)
