"""Noticing a covariate or mediator that is only the treatment or the outcome again."""

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.block import Block
from mediencoder.cohort.matrix.pieces import NARROW, Piece
from mediencoder.phrases import some

CORRELATION = 0.995
_SCREENED_ROWS = 48


def _correlation(values: np.ndarray, target: np.ndarray) -> np.ndarray:
    values, target = values - values.mean(axis=0, dtype=float), target - target.mean()
    sizes = np.sqrt(np.einsum("ij,ij->j", values, values) * (target @ target))
    return np.abs(target @ values) / np.maximum(sizes, 1e-300)


def _decides(cells: np.ndarray, target: np.ndarray) -> bool:
    """Whether a category's few levels each go with one value of the target."""
    known = (cells != "") & ~np.isnan(target)
    levels = len(set(cells[known]))
    pairs = set(zip(cells[known], target[known], strict=True))
    return 1 < levels <= known.sum() / 8 and len(pairs) == levels and len(set(target[known])) > 1


def warn_of_copies(
    blocks: dict[str, Block], pieces: dict[str, list[Piece]], arms: np.ndarray, outcome: np.ndarray, ledger: Ledger
) -> None:
    """Warn about columns that repeat the treatment or the outcome."""
    targets = {"treatment": arms.astype(float), "outcome": outcome}
    known, screens = {}, {}
    for name, target in targets.items():
        known[name] = np.flatnonzero(~np.isnan(target))
        ordered = known[name][np.argsort(target[known[name]], kind="stable")]
        screens[name] = ordered[np.linspace(0, len(ordered) - 1, _SCREENED_ROWS).astype(int)]
    for role, block in blocks.items():
        found: dict[str, list[str]] = {name: [] for name in targets}
        screened = block.take(np.concatenate(list(screens.values())))
        for slab in block.slabs():
            for name, values in zip(targets, np.split(screened.columns(slab), 2), strict=True):
                likely = slab.start + np.flatnonzero(_correlation(values, targets[name][screens[name]]) > 0.8)
                close = _correlation(block.columns(likely)[known[name]], targets[name][known[name]]) > CORRELATION
                found[name] += [block.names[j] for j in likely[close]]
        for piece in pieces[role]:
            for j in piece.categories(role)[:NARROW]:
                column = piece.table.names[j]
                for name, target in targets.items():
                    if _decides(piece.table.cells(j)[piece.rows], target):
                        found[name] = [other for other in found[name] if not other.startswith(f"{column}=")] + [column]
        for name, columns in found.items():
            if columns:
                ledger.warn(
                    f"copies_{name}",
                    f"Among the {'mediators' if role == 'mediators' else 'covariates'}, {some(columns)} "
                    f"{'repeats' if len(columns) == 1 else 'repeat'} the {name} almost exactly, which makes the "
                    "effects meaningless. Remove any column that is a recoding of it.",
                )
