"""Samples in which nothing was measured."""

from dataclasses import replace

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.panel import SLAB_CELLS, Panel
from mediencoder.cohort.matrix.pieces import NARROW, Piece
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError
from mediencoder.wording.phrases import counted, some


def _empty(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """The rows with only zeros and gaps, and whether each has a zero. A row is read only up to its first value."""
    left, zero, start, step = np.arange(panel.shape[0]), np.zeros(panel.shape[0], bool), 0, 4
    while len(left) and start < panel.shape[1]:
        values = replace(panel, rows=panel.rows[left]).raw(slice(start, start + step))
        zero[left] |= (values == 0).any(axis=1)
        left = left[~(np.abs(values) > 0).any(axis=1)]
        start, step = start + step, min(4 * step, max(SLAB_CELLS // max(len(left), 1), 4))
    return left, zero[left]


def _stand_apart(panel: Panel, empty: np.ndarray) -> bool:
    """Whether nearly every other sample has many values, so that having none isn't the low end of a scale."""
    others = np.delete(panel.rows, empty)
    sample = replace(panel, rows=others).sampled(200, 20_000).raw(slice(None))
    sparse = ((np.abs(sample) > 0).sum(axis=1) < max(5, sample.shape[1] // 50)).mean()
    return bool(sparse < min(0.05, 0.5 * len(empty) / len(others)))


def drop_empty_samples(pieces: list[Piece], missing: Missing, ledger: Ledger) -> None:
    """Drop the subjects whose sample can be neither transformed nor imputed, and name others that look empty.

    A sample without counts has no log-ratios. One without any value of a wide piece has nothing to impute from.
    """
    for piece in pieces:
        subjects, source = np.flatnonzero(ledger.kept), piece.table.source
        columns = piece.columns[~np.isin(piece.columns, list(piece.table.stray))]
        if len(columns) < 2:
            continue
        panel = Panel(piece.table.values, piece.rows[subjects], columns)
        empty, zeros = _empty(panel)
        if len(empty) in (0, len(subjects)):
            continue
        lost = np.where(zeros, piece.transform == "clr", len(columns) > NARROW)
        if lost.any() and missing.method == "error":
            raise InputError(
                f"{source} has {counted(lost.sum(), 'empty sample')} ({some(ledger.ids[subjects[empty[lost]]])}), with "
                "only zeros or missing values. Remove those subjects, or set `missing: impute` or `missing: drop`."
            )
        mask = np.isin(np.arange(len(ledger.ids)), subjects[empty[lost]])
        whose = f"The mediators of {some(ledger.ids[mask], 20)}" if mask.sum() > 5 else "Their mediators"
        ledger.drop_rows(mask, "with an empty sample", f" {whose} in {source} are all 0 or missing.")
        if len(kept := ledger.ids[subjects[empty[zeros & ~lost]]]) and _stand_apart(panel, empty):
            ledger.warn(
                "empty_samples",
                f"{source} has {counted(len(kept), 'empty sample')}, with only zeros: {some(kept, 12)}. They are "
                "analysed as true zeros. If the assay failed for them, remove those subjects.",
            )
