"""Reading mediators that come in ordered layers."""

import itertools
from dataclasses import replace

import numpy as np

from mediencoder.cohort.matrix.pieces import Piece
from mediencoder.errors import InputError
from mediencoder.wording.phrases import some

_ROWS = 32


def _signatures(piece: Piece, rows: np.ndarray) -> dict[bytes, int]:
    """The piece's columns by their values in a few rows, leaving out those too plain to be told apart so."""
    values = np.asarray(piece.table.values[np.ix_(piece.rows[rows], piece.columns)], np.float32)
    rich = (np.diff(np.sort(values, axis=0), axis=0) > 0).sum(axis=0) >= 4
    return {column.tobytes(): j for column, j in zip(values.T[rich], piece.columns[rich].tolist(), strict=True)}


def _shared(one: Piece, other: Piece, signatures: list[dict[bytes, int]], present: np.ndarray) -> list[int]:
    """The columns of `one` that `other` has too: the very same, or with equal values under any name."""
    if one.table is other.table:
        return np.intersect1d(one.columns, other.columns).tolist()

    def values(piece: Piece, j: int) -> np.ndarray:
        return np.asarray(piece.table.values[piece.rows[present], j], np.float32)

    pairs = sorted((signatures[0][key], signatures[1][key]) for key in signatures[0].keys() & signatures[1].keys())
    if one.table.named and other.table.named:
        theirs = {other.table.names[k]: k for k in other.columns.tolist()}
        pairs += [(j, theirs[name]) for j in one.columns.tolist() if (name := one.table.names[j]) in theirs]
    equal = (j for j, k in pairs if np.array_equal(values(one, j), values(other, k), equal_nan=True))
    # Columns that are nearly all one value can be equal by chance, as rare variants are.
    telling = (j for j in equal if len(present) - np.unique(values(one, j), return_counts=True)[1].max() >= 5)
    return list(dict.fromkeys(itertools.islice(telling, 10)))


def in_layers(layers: dict[str, list[Piece]]) -> list[Piece]:
    """Every layer's pieces in order, each marked with its layer. A column in two layers is refused."""
    if "" in layers:
        raise InputError("A layer has an empty name. Give each of `layers` one.")
    pieces = [replace(piece, layer=name) for name, listed in layers.items() for piece in listed]
    present = np.flatnonzero(np.all([piece.rows >= 0 for piece in pieces], axis=0))
    rows = present[:: 1 + len(present) // _ROWS]
    signed = [(piece, _signatures(piece, rows)) for piece in pieces]
    for (one, ours), (other, theirs) in itertools.combinations(signed, 2):
        if one.layer != other.layer and (both := _shared(one, other, [ours, theirs], present)):
            raise InputError(
                f"A column is in two layers, {one.layer!r} and {other.layer!r}: "
                f"{some([one.table.names[j] for j in both])} of {one.table.source}. Each has one place in the causal "
                "order, so keep it in one; a pattern or a file can leave it out with `exclude`."
            )
    return pieces
