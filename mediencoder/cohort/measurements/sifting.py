"""Leaving out the columns of a block that aren't measurements, and listing them."""

import fnmatch
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.pieces import NARROW, Piece
from mediencoder.cohort.measurements import signs
from mediencoder.cohort.measurements.nesting import nested

TOTALS = ("total", "totals", "grand total")
IN_A_FILE = " To keep one, list it under the block's `keep`."
_IN_PYTHON = " To keep one, rename it or pass a NumPy array."
_CELLS = 2**21
_FEW = 5
"""Fewer columns than this were picked one by one, and a name such as `group` is no reason to doubt the choice."""


def is_kept(name: str, keep: Collection[str]) -> bool:
    """Whether `keep` lists a name, or a pattern that it fits."""
    return any(name == entry or fnmatch.fnmatchcase(name.casefold(), entry.casefold()) for entry in keep)


def _sample(piece: Piece, ledger: Ledger) -> np.ndarray:
    """The values of a few subjects, the same ones in any order of the rows."""
    subjects = np.flatnonzero(ledger.kept & (piece.rows >= 0))
    subjects = subjects[np.argsort(ledger.ids[subjects].astype(str))]
    subjects = subjects[:: 1 + len(subjects) // int(np.clip(_CELLS // len(piece.columns), 6, 40))]
    with np.errstate(over="ignore"):  # a value beyond float32 is no label or counter either way
        return np.asarray(piece.table.values[np.ix_(piece.rows[subjects], piece.columns)], np.float32)


def _levels(piece: Piece, position: int) -> int:
    column = int(piece.columns[position])
    if column in piece.table.text:
        return len(set(piece.table.text[column]) - {""})
    values = piece.table.values[:, column].astype(float)
    return len(np.unique(values[~np.isnan(values)]))


def _named(piece: Piece, names: list[str], role: str) -> dict[int, str]:
    found = signs.by_name(names)
    plain = (
        [i for i in range(len(names)) if i not in found and piece.columns[i] not in piece.table.stray] if found else []
    )
    of_subjects = (signs.SUMMARIES, signs.LABELS, signs.TECHNICAL, signs.QUALITY)
    return {
        i: sign.reason
        for i, sign in found.items()
        if not (sign.reason in of_subjects and (role != "mediators" or len(plain) < _FEW))
        and not (sign.at_edge and plain and plain[0] < i < plain[-1])
        and not (sign.levels and _levels(piece, i) > sign.levels)
    }


def _sums(values: np.ndarray, rest: np.ndarray) -> list[int]:
    """Which of the first and last columns equal the sum of the others in `rest`, or of all others."""
    found = []
    with np.errstate(invalid="ignore", over="ignore"):
        totals = [np.nansum(part, axis=1, dtype=float) for part in (values[:, rest], values)]
        for i in {*rest[:1].tolist(), *rest[-1:].tolist()} if len(rest) > 2 * _FEW else ():
            own = values[:, i]
            if len(np.unique(own)) > 2 and any(np.allclose(total - own, own, rtol=1e-3, atol=0) for total in totals):
                found.append(i)
    return found


def _reasons(piece: Piece, role: str, ledger: Ledger, marked: Mapping[int, str]) -> dict[int, tuple[str, str]]:
    """For each position in the piece that is no measurement, the reason and any advice."""
    names = [piece.table.names[j] for j in piece.columns.tolist()]
    stated = {i: marked[j] for i, j in enumerate(piece.columns.tolist()) if j in marked} if marked else {}
    found = {i: (reason, "") for i, reason in (stated | _named(piece, names, role)).items()}
    if len(names) > _FEW:
        found |= {i: ("named as a total", "") for i in (0, len(names) - 1) if names[i].casefold() in TOTALS}
    values = _sample(piece, ledger)
    inner, reason, advice = nested(names, values)
    found = dict.fromkeys(inner, (reason, advice)) | found
    rest = np.setdiff1d(np.arange(len(names)), list(found))
    return found | dict.fromkeys(_sums(values, rest), ("equal to the sum of the others", ""))


def sifted(
    piece: Piece,
    role: str,
    ledger: Ledger,
    keep: Collection[str] = (),
    marked: Mapping[int, str] | None = None,
    cure: str = _IN_PYTHON,
) -> Piece:
    """The piece without its counters, class labels, quality figures, decoys, controls and nested totals.

    Parameters
    ----------
    role
        `mediators`, or a kind of covariates. Those keep what describes a subject, and if few lose only figures of fit.
    keep
        Names or patterns of columns that stay whatever they look like.
    marked
        The table's columns that their file marks as no measurements, each with the reason.
    cure
        How to keep a column, for the notice.
    """
    table = piece.table
    if not table.named:
        return piece
    if role == "mediators" or len(piece.columns) > NARROW:
        reasons = _reasons(piece, role, ledger, marked or {})
    else:  # fractions of cell types are covariates as often as mediators
        named = _named(piece, [table.names[j] for j in piece.columns.tolist()], role)
        reasons = {i: (reason, "") for i, reason in named.items() if reason == signs.FIT}
        reasons = reasons if len(reasons) > 1 else {}
    if len(reasons) == len(piece.columns):  # then they are what the user asks about
        return piece
    groups = defaultdict(list)
    for i, why in sorted(reasons.items()):
        column = int(piece.columns[i])
        if not (column in piece.categorical or is_kept(table.names[column], keep)):
            groups[why].append(column)
    for (reason, advice), columns in groups.items():
        ledger.drop_columns([table.names[j] for j in columns], role, table.source, reason, advice + cure)
    left_out = [column for columns in groups.values() for column in columns]
    return replace(piece, columns=piece.columns[~np.isin(piece.columns, left_out)]) if left_out else piece
