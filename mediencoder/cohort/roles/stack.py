"""Reading the user's own imputations, stacked in one table."""

import numpy as np

from mediencoder.cohort.join import canonical_order, check_unique
from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.cohort.roles.column import ABSENT, Column
from mediencoder.cohort.roles.design import named
from mediencoder.errors import InputError
from mediencoder.wording.phrases import counted, some

_KEEP_THE_ORIGINAL = {".imp", "_mi_m", "imputation_"}
"""The columns of mice, Stata and SPSS, in which copy 0 is the data before imputation."""
_SUBJECT_NUMBERS = {".id", "_mi_id"}
_COMPARED = 200


def _gaps(inputs: Roles, rows: np.ndarray) -> int:
    """How many of the rows lack a value, added up over the roles."""
    single = [inputs.treatment[0], inputs.outcome[0], *filter(None, [inputs.time])]
    blocks = [piece.on(rows).missing(role)[0] for role, listed in inputs.pieces.items() for piece in listed]
    return sum(int(mask.sum()) for mask in [*blocks, *(column.levels()[0][rows] == ABSENT for column in single)])


def _copies(inputs: Roles, column: Column, ledger: Ledger) -> dict[str, np.ndarray]:
    """The rows of each completed copy."""
    codes, labels = column.levels()
    if len(absent := ledger.ids[(codes == ABSENT) & ledger.kept]):
        raise InputError(f"{column.where} names no copy in {counted(len(absent), 'row')} ({some(absent)}). Fill it in.")
    copies = {label: rows for i, label in enumerate(labels) if len(rows := np.flatnonzero((codes == i) & ledger.kept))}
    if "0" in copies and len(copies) > 1:
        other = next(rows for label, rows in copies.items() if label != "0")
        if column.name.casefold() in _KEEP_THE_ORIGINAL or _gaps(inputs, copies["0"]) > _gaps(inputs, other):
            original = np.isin(np.arange(len(codes)), copies.pop("0"))
            ledger.drop_rows(original, "of copy 0, the data before imputation")
    if len(copies) < 2:
        raise InputError(f"{column.where} names one completed copy, and pooling needs several. Remove `imputations`.")
    if min(map(len, copies.values())) < 2:
        raise InputError(
            f"{column.where} has {len(copies):,} values, some in a single row. `imputations` names the column that "
            "numbers the copies, such as mice's `.imp`."
        )
    return copies


def _subject_ids(inputs: Roles, ledger: Ledger) -> np.ndarray | None:
    """Ids that say which rows of different copies are one subject. Ids that never repeat don't."""
    if inputs.has_ids and len(set(ledger.ids[ledger.kept])) < ledger.kept.sum():
        return ledger.ids
    own = next((column for column in inputs.beside if column.name in _SUBJECT_NUMBERS), None)
    return own.table.ids(own.index)[own.rows] if own else None


def _check_alike(inputs: Roles, rows: np.ndarray, labels: list[str], column: Column) -> None:
    """Refuse a copy whose rows share hardly any measured value with the first's: they are other subjects."""
    parts = [
        piece.table.values[np.ix_(piece.rows[rows.ravel()], piece.columns[:: 1 + len(piece.columns) // _COMPARED])]
        for listed in inputs.pieces.values()
        for piece in listed
    ]
    response = inputs.outcome[0]
    parts.append(response.table.values[response.rows[rows.ravel()], response.index][:, None])
    values = np.hstack(parts).reshape(*rows.shape, -1)
    enough = np.clip(5 / np.sqrt(rows.shape[1]), 0.25, 0.6)
    for copy, label in zip(values[1:], labels[1:], strict=True):
        same = (copy == values[0]).mean(axis=0)
        by_chance = np.mean([(np.roll(copy, step, axis=0) == values[0]).mean(axis=0) for step in (1, 2, 7)], axis=0)
        telling = (by_chance < 0.9) & ~np.isnan(copy).all(axis=0)
        # Some column is all but complete in any real study, and imputation leaves its values as they are.
        if telling.any() and ((same - by_chance)[telling] / (1 - by_chance[telling])).max() < enough:
            raise InputError(
                f"The copies {labels[0]!r} and {label!r} of {column.where} seem to hold different subjects: row by "
                "row, their values disagree. Every copy must hold the same ones. If only their order differs, name "
                "the subjects' column under `id`; in Python, make it the index."
            )


def stacked_rows(inputs: Roles, ledger: Ledger) -> np.ndarray:
    """The row of each subject in each completed copy: (copies, subjects)."""
    column = inputs.imputations
    assert column
    copies, ids = _copies(inputs, column, ledger), _subject_ids(inputs, ledger)
    first = next(iter(copies))
    for label, rows in copies.items():
        fault = f"they have {len(copies[first]):,} and {len(rows):,} rows" if len(rows) != len(copies[first]) else ""
        if ids is not None:
            if not (inputs.clusters or inputs.matched):
                check_unique(ids[rows], f"Copy {label!r} of {column.where}")
            copies[label] = rows[canonical_order(ids[rows])]
            if odd := sorted(set(ids[rows]) ^ set(ids[copies[first]])):
                fault = f"only one has {some(odd)}"
        if fault:
            raise InputError(
                f"The copies {first!r} and {label!r} of {column.where} hold different subjects: {fault}. Every copy "
                "must hold the same ones."
            )
    rows = np.stack(list(copies.values()))
    _check_alike(inputs, rows, list(copies), column)
    for group in filter(None, (inputs.clusters, inputs.matched)):
        labels = np.stack([each.table.ids(each.index)[each.rows[rows]] for each in group], axis=-1)
        if (labels != labels[0]).any():
            raise InputError(f"{named(group)} differs between the copies. A subject must be in one group in all.")
    return rows


def in_every_copy(rows: np.ndarray, ledger: Ledger) -> np.ndarray:
    """`rows` without the subjects who were dropped from any copy, and who are now dropped from all."""
    whole = ledger.kept[rows].all(axis=0)
    partial = np.zeros(len(ledger.ids), bool)
    partial[rows[:, ~whole]] = True
    ledger.drop_rows(partial, "whose subject was dropped from another copy")
    return rows[:, whole]
