"""The ridge regressions of one split, over the features that it found."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mediencoder.nuisance.basis import Term
from mediencoder.nuisance.design_matrix import DesignMatrix, World
from mediencoder.nuisance.ridge import Ridge
from mediencoder.nuisance.rows import Rows

Solver = Callable[[str, DesignMatrix, np.ndarray, np.ndarray], Ridge]
"""Fits the named function: a target on the marked groups of a design."""


class Regressions:
    """The outcome on treatment and covariates (`before`), and on the first 1, 2, ... blocks of mediators too (`both`).

    `outcome` is NaN where it is missing. Whether it is missing may depend on the mediators, so `both` is then fitted
    on the others and stands in for it. `left` is what other learners leave of the outcome, for `both` to follow.
    """

    def __init__(
        self,
        blocks: Sequence[Sequence[Term]],
        seen: World,
        rows: Rows,
        outcome: np.ndarray,
        left: np.ndarray,
        solve: Solver,
    ) -> None:
        known, self._solve = ~np.isnan(outcome), solve
        self.design = design = DesignMatrix(blocks, seen, rows)
        self.complete, last = bool(known.all()), len(blocks) - 1
        responders = (
            design if self.complete else DesignMatrix(blocks, seen, replace(rows, weights=rows.weights * known))
        )
        whole = solve("outcome", responders, design.depth <= last, left)
        self.filled = outcome if self.complete else np.where(known, outcome, whole.fit(outcome).fitted)
        self.before = solve("nested", design, design.depth == 0, self.filled)
        earlier = (solve(f"outcome_{k}", responders, design.depth <= k, left) for k in range(1, last))
        self.both = [*earlier, whole]
        self._indexes: dict[tuple[str, int], np.ndarray] = {}

    def indexes(self, name: str, targets: np.ndarray, depth: int, treatment: bool = False) -> np.ndarray:
        """Held-out predictions of each column of `targets`, from the covariates and so many blocks of mediators."""
        if (name, depth) not in self._indexes:
            reads = (treatment | ~self.design.reads_treatment) & (self.design.depth <= depth)
            left = [self._solve(name, self.design, reads, column).fit(column).held_out for column in targets.T]
            self._indexes[name, depth] = targets - np.column_stack(left)
        return self._indexes[name, depth]
