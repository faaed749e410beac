"""From the codes of a split to what its regressions read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mediencoder.config.estimator import Columns, Nuisance
from mediencoder.nuisance import basis
from mediencoder.nuisance.basis import Term, standardised
from mediencoder.nuisance.rows import Rows
from mediencoder.nuisance.selection import Selection, select
from mediencoder.representation.reduced import Side


@dataclass(frozen=True)
class Singles:
    """The columns admitted from a block."""

    selection: Selection
    values: np.ndarray
    """What the block's scores leave of them, standardised: (n, count)."""


def find_singles(
    sides: Sequence[Side],
    covariate_code: np.ndarray,
    exposure: np.ndarray,
    outcome: np.ndarray,
    rows: Rows,
    settings: Columns,
) -> list[Singles]:
    """Search the covariates, and then each block of mediators given all before it."""
    waves = basis.BANDS[0] + (basis.BANDS[1] if len(outcome) > 400 else ())
    known = [covariate_code, basis.curves(basis.angles(covariate_code)[:, : basis.LEADING], waves)]
    found = []
    for side in sides:
        scores = standardised(side.summary)
        known.append(scores)
        selection = Selection()
        if settings.enabled and side.compressed:
            selection = select(side.columns, np.hstack(known), exposure, outcome, rows, settings)
        values = side.columns.columns(selection.columns).astype(float) if len(selection.columns) else scores[:, :0]
        found.append(Singles(selection, standardised(basis.without(values, scores))))
        known.append(found[-1].values)
    return found


def blocks_of(
    sides: Sequence[Side],
    codes: Sequence[np.ndarray],
    singles: Sequence[Singles],
    warped: Sequence[float],
    targets: np.ndarray,
    settings: Nuisance,
) -> list[list[Term]]:
    """The terms of the covariates, and of each block of mediators.

    `warped` is each side's share for `basis.warps`, and `targets` holds treatment and outcome.
    """
    # Beside a code, the scores that it was made from keep whatever is linear in more factors than it can hold.
    scores = [standardised(side.summary[:, : None if settings.scores and side.width else 0]) for side in sides]
    first, *rest = zip(codes, scores, (each.values for each in singles), strict=True)
    terms, angles = basis.covariate_terms(*first, targets, settings)
    blocks = [terms, *(basis.mediator_terms(*each, targets, angles, settings) for each in rest)]
    for block, side, share, read in zip(blocks, sides, warped, scores, strict=True):
        if settings.products and read.size:
            block += basis.warps(side.summary, share)
    return blocks
