"""Pairing the rows of several files by id."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mediencoder.config.files import Source
from mediencoder.errors import InputError, Notice
from mediencoder.io.formats import read_lines
from mediencoder.io.table import Table, as_ids
from mediencoder.phrases import counted, some


def canonical_order(ids: np.ndarray) -> np.ndarray:
    """The order of ids in which S2 precedes S10. Analysing in it makes the order of a file's rows irrelevant."""
    keys = [(re.sub(r"[0-9]+", lambda digits: digits[0].zfill(24), name), name) for name in ids]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.intp)


def check_unique(ids: np.ndarray, where: str) -> None:
    """Refuse an id that occurs twice."""
    if repeated := [name for name, count in Counter(ids).items() if count > 1 and name]:
        raise InputError(
            f"{where} has duplicate ids: {some(repeated)}. Keep one row a subject, "
            "or give each row its own id and name the subject under `clusters`."
        )


def own_ids(table: Table, name: str | None) -> tuple[np.ndarray | None, int | None]:
    """The main table's ids, if it has any, and the column that holds them."""
    column = table.find(name) if name else None
    if column is None and table.labels is not None:
        return table.labels, None
    if column is None and table.names[0] in ("", "Unnamed: 0") and any(table.cells(0)):
        column = 0
    if column is None and name:
        table.position(name, "id")
    return (None, None) if column is None else (table.ids(column), column)


def _label_column(table: Table) -> int | None:
    """The column that names the rows, where they have no labels of their own."""
    if table.labels is not None:
        return None
    return 0 if table.names[0] or any(table.cells(0)) else min(table.stray, default=0)


def _transposed(table: Table, wanted: set[str]) -> Table:
    """A table with features in rows, turned round. Columns of annotations get no id."""
    ids, column = as_ids(table.names), _label_column(table)
    if column is not None and ids[column] in wanted:
        column = next((j for j in sorted(table.text) if ids[j] not in wanted), None)
    for j in table.stray:
        if ids[j] in wanted:
            table.numbers(j)
        ids[j] = ""
    if column is None:
        names = list(table.ids(None))
    else:
        names, ids[column] = list(table.cells(column)), ""
    turned = Table(table.source, names, table.values.T, labels=ids, notices=table.notices)
    turned.check_names()
    return turned


def _respelled(theirs: np.ndarray, ours: set[str], table: Table) -> np.ndarray:
    """`theirs` in our letter case, where no id matches as it is and case tells no two ids apart."""
    folded = {name.casefold(): name for name in ours}
    if len(folded) < len(ours) or ours.intersection(theirs):
        return theirs
    respelled = np.array([folded.get(name.casefold(), name) for name in theirs], object)
    if ours.intersection(respelled):
        table.notices.append(Notice("ids_matched", f"The ids of {table.source} were matched ignoring letter case."))
    return respelled


def _hint(ours: set[str], theirs: set[str]) -> str:
    """Why ids that don't match look as if they should."""
    rewritings = {
        "R seems to have rewritten them (101 as X101, a-b as a.b): read the file there with check.names = FALSE.": (
            lambda name: re.sub(r"[^\w.]", ".", re.sub(r"^X(?=[\d_.])", "", name))
        ),
        "They differ in leading zeros, which spreadsheets drop: store the ids as text.": lambda name: name.lstrip("0"),
        "They differ in letter case.": str.casefold,
        "They differ in punctuation, such as a thousands separator.": lambda name: re.sub(r"[\W_]", "", name),
    }
    for hint, rewrite in rewritings.items():
        if set(map(rewrite, ours - theirs)) & set(map(rewrite, theirs - ours)) - {""}:
            return " " + hint
    return ""


def _unnamed(table: Table, source: Source, n: int) -> Table:
    """A bare matrix with subjects in rows, and with the ids and names that come in files of their own."""
    ids = as_ids(read_lines(Path(source.ids))) if source.ids else None
    n = n if ids is None else len(ids)
    turn = source.features_in == "rows" or (source.features_in is None and len(table) != n == len(table.names))
    values = table.values.T if turn else table.values
    names = (
        read_lines(Path(source.names)) if source.names else list(map(str, range(len(table)))) if turn else table.names
    )
    if values.shape != (n, len(names)):
        raise InputError(
            f"{table.source} has shape {table.values.shape}, but there are {counted(n, 'subject')}"
            + (f" and {counted(len(names), 'name')}" if source.names else "")
            + ". Its rows pair with the table's in order, unless `ids` names a file of its subjects' ids."
        )
    result = Table(table.source, names, values, labels=ids, named=bool(source.names))
    result.check_names()
    return result


@dataclass(frozen=True)
class Joined:
    """A file with subjects in rows, paired with the main table."""

    table: Table
    rows: np.ndarray
    """Its row for each row of the main table, or -1."""
    id_column: int | None
    extra: Sequence[str] = ()
    """The ids that only it has."""
    hint: str = ""
    """Why some ids nearly match."""


def _by_id(table: Table, source: Source, main: Table, ids: np.ndarray, id_name: str | None) -> Joined:
    wanted = set(ids) - {""}
    named = table.position(source.id, "id") if source.id else table.find(id_name) if id_name and table.named else None
    column = _label_column(table) if named is None else named
    down = _respelled(table.ids(column), wanted, table)
    if source.ids or source.features_in == "columns" or (named is not None and wanted <= set(down)):
        across = as_ids([])
    else:
        across = _respelled(as_ids(table.names), wanted, table)
    in_rows, in_header = len(wanted.intersection(down)), len(wanted.intersection(across))
    if source.features_in is None and named is None and min(in_rows, in_header) > len(wanted) / 2:
        raise InputError(
            f"{table.source} has the subjects' ids both in its header and in its first column. "
            "Set `features_in` to rows or columns."
        )
    shown, theirs = some(table.names, 3), down
    if len(across) and (source.features_in == "rows" or in_header > in_rows):
        table, column = _transposed(replace(table, names=list(across)), wanted), None
        theirs = table.ids(None)
    check_unique(theirs, table.source)
    known = np.flatnonzero(theirs != "")
    found = pd.Index(theirs[known]).get_indexer(pd.Index(ids))
    if not (found >= 0).any():
        raise InputError(
            f"No id in {main.source} ({some(ids, 3)}) matches one in {table.source}, whose rows are {some(down, 3)} "
            f"and whose columns are {shown}.{_hint(wanted, {*down, *across})} "
            "Spell the ids alike in both, or name the file's id column with `id`."
        )
    extra = [name for name in theirs[known] if name not in wanted]
    hint = _hint(wanted, set(theirs)) if extra else ""
    return Joined(table, np.where(found >= 0, known[found], -1), column, extra, hint)


def join(table: Table, source: Source, main: Table, ids: np.ndarray | None, id_name: str | None) -> Joined:
    """Pair a further file with the main table, whose `ids` are in the column `id_name`."""
    bare = not table.named
    if bare:
        table = _unnamed(table, source, len(main))
    elif source.ids or source.names:
        raise InputError(f"{table.source} has names of its own: `ids` and `names` are for .npy files. Remove them.")
    elif source.by_position and source.features_in == "rows":
        raise InputError(f"{table.source}: `by_position` can't be combined with `features_in: rows`. Join it by id.")
    if source.by_position or (bare and not source.ids):
        if len(table) != len(main):
            raise InputError(
                f"{table.source} has {counted(len(table), 'row')} and {main.source} has {len(main):,}, so they "
                "can't be paired by position. Give both an id column."
            )
        column = None if bare or id_name is None else table.find(id_name)
        if column is not None and ids is not None and not np.array_equal(table.ids(column), ids):
            raise InputError(f"{table.where(column)} holds other ids than the table's rows. Remove `by_position`.")
        return Joined(table, np.arange(len(main)), column)
    if ids is None:
        raise InputError(
            f"Set `data.id` to the column of {main.source} that joins it to {table.source}. If neither has ids and "
            "their rows are in the same order, set `by_position: true` beside the file."
        )
    return _by_id(table, source, main, ids, id_name)
