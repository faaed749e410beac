"""The terms and the treatment as one centred matrix, whose Gram matrix all the regressions of a split share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mediencoder.features.measurement import remeasured
from mediencoder.features.terms import Term
from mediencoder.questions.question import World
from mediencoder.questions.rows import ROWS_AT_ONCE, Rows


class DesignMatrix:
    """Columns in groups: the treatment, its splines, each term, and each varying term times the treatment.

    Parameters
    ----------
    blocks
        The terms of the covariates, and then of each layer of mediators. A group's `depth` is its block's position.
    """

    def __init__(self, blocks: Sequence[Sequence[Term]], seen: World, rows: Rows) -> None:
        self.seen, self.rows, self._blocks = seen, rows, blocks
        terms = [(depth, term) for depth, block in enumerate(blocks) for term in block]
        varying = [(depth, term) for depth, term in terms if term.varies]
        n, k = seen.main.shape
        self._varying = np.hstack([seen.main[:, :0], *(term.values for _, term in varying)])
        self.names = [
            "treatment",
            "splines",
            *(t.name for _, t in terms),
            *(f"treatment × {t.name}" for _, t in varying),
        ]
        self.depth = np.array([0, 0, *(depth for depth, _ in terms + varying)])
        self.linear = np.array([False, False, *(t.linear for _, t in terms), *[False] * len(varying)])
        self.reads_treatment = np.array([True, True, *[False] * len(terms), *[True] * len(varying)])
        parts = [seen.main, seen.splines, *(term.values for _, term in terms)]
        sizes = [*(part.shape[1] for part in parts), *(term.values.shape[1] * k for _, term in varying)]
        self.groups = np.repeat(np.arange(len(sizes)), sizes)
        self._crossed = slice(sum(sizes[: len(parts)]), None)
        self.values = np.empty((n, len(self.groups)))
        np.concatenate(parts, axis=1, out=self.values[:, : self._crossed.start])
        for column in range(k):
            np.multiply(self._varying, seen.main[:, [column]], out=self.values[:, self._crossed][:, column::k])
        self.values -= rows.means(self.values)
        self.gram = np.zeros((len(self.groups),) * 2)
        for start in range(0, n, ROWS_AT_ONCE):
            scaled = self.values[start : start + ROWS_AT_ONCE] * np.sqrt(
                rows.weights[start : start + ROWS_AT_ONCE, None]
            )
            self.gram += scaled.T @ scaled

    def noise(self, measurement: bool) -> "DesignMatrix | None":
        """The same columns for the remeasured subjects, holding a draw of each feature's noise, if any has some.

        That of learning a feature always counts, and that of measuring its block only with `measurement`.
        """
        rows, weights = remeasured(len(self.values)), self.rows.weights

        def drawn(term: Term) -> Term:
            parts = (each for each in (term.noise if measurement else None, term.estimation_noise) if each is not None)
            return replace(term, values=sum(parts, np.zeros((len(rows), term.values.shape[1]))))

        terms = [list(map(drawn, block)) for block in self._blocks]
        if not any(term.values.any() for block in terms for term in block):
            return None
        # A set's mean takes its share of each member's noise.
        kept = (
            (1 - weights / np.bincount(sets, weights).clip(1e-300)[sets])[rows]
            if (sets := self.rows.sets) is not None
            else 1
        )
        scaled = Rows(weights[rows] * kept * weights.sum() / weights[rows].sum())
        noise = DesignMatrix(terms, self.in_noise(self.seen), scaled)
        exact = noise.groups <= 1
        noise.values[:, exact] = noise.gram[exact] = noise.gram[:, exact] = 0
        return noise

    def in_noise(self, world: World) -> World:
        """That world for the rows of `noise`."""
        rows = remeasured(len(self.values))
        return World(world.main[rows], world.splines[rows])

    def change(self, world: World, coefficients: np.ndarray) -> np.ndarray:
        """What that world adds to each subject's prediction."""
        k = self.seen.main.shape[1]
        slopes = coefficients[:k] + self._varying @ coefficients[self._crossed].reshape(-1, k)
        bent = (world.splines - self.seen.splines) @ coefficients[self.groups == 1]
        return np.einsum("ij,ij->i", world.main - self.seen.main, slopes) + bent

    def own_change(self, world: World, coefficients: np.ndarray, rows: slice) -> np.ndarray:
        """The `change` of those subjects, each under its own row of `coefficients`."""
        k, moved = self.seen.main.shape[1], (world.main - self.seen.main)[rows]
        crossed = coefficients[:, self._crossed].reshape(len(moved), -1, k)
        slopes = coefficients[:, :k] + np.einsum("ij,ijk->ik", self._varying[rows], crossed)
        bent = (world.splines - self.seen.splines)[rows] * coefficients[:, self.groups == 1]
        return np.einsum("ij,ij->i", moved, slopes) + bent.sum(1)

    def totals(self, worlds: Sequence[World], weights: np.ndarray) -> np.ndarray:
        """Each column's total in each world, with subjects counted by `weights`: (worlds, columns)."""
        every = np.tile(weights @ self.values, (len(worlds), 1))
        for totals, world in zip(every, worlds, strict=True):
            moved = (world.main - self.seen.main) * weights[:, None]
            totals[self.groups == 0] += moved.sum(0)
            totals[self.groups == 1] += weights @ (world.splines - self.seen.splines)
            totals[self._crossed] += (self._varying.T @ moved).ravel()
        return every
