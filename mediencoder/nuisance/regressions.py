"""The ridge regressions of one split, over the features that it found."""

from collections.abc import Callable, Sequence

import numpy as np

from mediencoder.nuisance.basis import Term
from mediencoder.nuisance.design_matrix import DesignMatrix, World
from mediencoder.nuisance.ridge import Ridge
from mediencoder.nuisance.rows import Rows

Solver = Callable[[str, DesignMatrix, np.ndarray, np.ndarray], Ridge]
"""Fits the named function: a target on the marked groups of a design."""


class Regressions:
    """The outcome on treatment and covariates (`before`), and on the first 1, 2, ... blocks of mediators too (`both`).

    `left` is what other learners leave of the outcome, for `both` to follow.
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
        self.design = design = DesignMatrix(blocks, seen, rows)
        self.before = solve("nested", design, design.depth == 0, outcome)
        names = [*(f"outcome_{k}" for k in range(1, len(blocks) - 1)), "outcome"]
        self.both = [solve(name, design, design.depth <= k, left) for k, name in enumerate(names, 1)]
        self._solve, self._indexes = solve, dict[int, np.ndarray]()

    def treatment_indexes(self, exposure: np.ndarray, depth: int) -> np.ndarray:
        """Held-out predictions of each column of `exposure`, from the covariates and so many blocks of mediators."""
        if depth not in self._indexes:
            name, design = "mediator_propensity" if depth else "propensity", self.design
            reads = ~design.reads_treatment & (design.depth <= depth)
            left = [self._solve(name, design, reads, column).fit(column).held_out for column in exposure.T]
            # A set's mean holds the subject's own treatment.
            self._indexes[depth] = exposure - design.rows.means(exposure) - np.column_stack(left)
        return self._indexes[depth]
