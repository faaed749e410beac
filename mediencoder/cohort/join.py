"""Pairing the rows of several files by id."""

import csv
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mediencoder.cohort.ids.matching import near_miss
from mediencoder.cohort.ids.sides import explain, find_side, label_column
from mediencoder.cohort.measurements.events import one_row_each
from mediencoder.cohort.measurements.headings import framed
from mediencoder.cohort.measurements.naming import distinct
from mediencoder.cohort.measurements.signs import TECHNICAL
from mediencoder.cohort.measurements.turning import TELLING, shape_of, turned
from mediencoder.config.files import Source
from mediencoder.errors import InputError, Notice
from mediencoder.io.formats import read_lines, read_table, top_rows
from mediencoder.io.request import Heading
from mediencoder.io.table import Table, as_ids
from mediencoder.wording.phrases import counted, some

_SEVERAL_ROWS = (
    "Keep one row a subject, or give each row its own id and name the subject under `clusters` (repeated visits) or "
    "`matched` (a crossover). For stacked imputations, name their column under `imputations`. For start–stop rows of a "
    "follow-up, name the column of starts under `outcome.entry`. To keep one visit, use `where`."
)
_SEVERAL_COLUMNS = "Keep one column a subject, or average the replicates."
_LONG = (
    "Keep one row a subject. If it has a row for each subject and feature, name its columns beside the file: "
    "`long: {id: ..., feature: ..., value: ...}`."
)
_CONTROL = re.compile(r"(?i)(.*[^a-z])?(qc|pool(ed)?|blank|buffer|calibrator|standard|control|ctrl|ipc|nist)(?![a-z])")
_VERDICT = re.compile(r"(?i)(qc[ _]?warning|sample[ _]?qc)(_\d+)?")


def canonical_order(ids: np.ndarray) -> np.ndarray:
    """The order of ids in which S2 precedes S10. Analysing in it makes the order of a file's rows irrelevant."""
    keys = [(re.sub(r"[0-9]+", lambda digits: digits[0].zfill(24), name), name) for name in ids]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.intp)


def check_unique(ids: np.ndarray, where: str, cure: str = _SEVERAL_ROWS) -> None:
    """Refuse an id that occurs twice."""
    if repeated := [name for name, count in Counter(ids).items() if count > 1 and name]:
        raise InputError(f"{where} has duplicate ids: {some(repeated)}. {cure}")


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
    result = Table(table.source, names, values, labels=ids, named=bool(source.names), notices=table.notices)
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
    marked: Mapping[int, str] = field(default_factory=dict)
    """The features that it marks as no measurements, each with the reason."""
    annotations: Sequence[str] = ()
    """Its rows that are neither a subject's nor named like one. Where features are in rows, such columns of numbers."""
    copy_column: int | None = None
    """The column that numbers its imputed copies."""
    turned: bool = False
    """Whether the file has features in rows."""


def _without_other_rows(
    table: Table, theirs: np.ndarray, wanted: set[str], column: int | None
) -> tuple[Joined, np.ndarray]:
    """A file with subjects in rows, and their ids. A row that matches no subject isn't data, whatever it holds."""
    other = np.array([name not in wanted for name in theirs], bool)
    shapes, times, known = set(map(shape_of, theirs[~other])), Counter(theirs[other]), np.flatnonzero(~other)
    random = len(shapes) > max(len(known) / 2, 10)  # codes, of which no two are alike

    def is_annotation(row: int, name: str) -> bool:
        if not name or shape_of(name) in shapes:
            return False
        beside = len(known) and not known[0] < row < known[-1] and not (random and re.search(r"\d", name))
        return bool(beside or times[name] > 1 or _CONTROL.match(name))

    annotations = list(dict.fromkeys(theirs[i] for i in np.flatnonzero(other).tolist() if is_annotation(i, theirs[i])))
    table = replace(table.blank(other) if other.any() else table, names=distinct(table.names, table))
    for j in (j for j, name in enumerate(table.names[-50:], max(len(table.names) - 50, 0)) if _VERDICT.fullmatch(name)):
        failed = [cell.upper().startswith(("WARN", "FAIL")) for cell in table.text.get(j, ())]
        table.flag(table.names[j], theirs[np.flatnonzero(failed)])
    return Joined(table, np.empty(0), column, annotations=annotations), np.where(
        np.isin(theirs, annotations), "", theirs
    )


def _by_id(
    table: Table, source: Source, main: Table, ids: np.ndarray, id_name: str | None, copies: str | None
) -> Joined:
    wanted = set(ids) - {""}
    side = find_side(table, source, wanted, id_name)
    theirs = side.found.ids
    if not side.found.count(wanted):
        down, across = table.ids(label_column(table) if side.column is None else side.column), as_ids(table.names)
        cure = side.found.doubt or (
            f"{near_miss(wanted, {*down, *across})} Spell the ids alike in both, name the file's id column with `id`, "
            "or say what surrounds them with `id_pattern`, as in 'plasma_{id}.raw'."
        )
        raise InputError(
            f"No id in {main.source} ({some(ids, 3)}) matches one in {table.source}, whose rows are {some(down, 3)} "
            f"and whose columns are {some(table.names, 3)}. {cure.strip()}"
        )
    explain(table, side, source.id or id_name)
    if side.in_header:
        result = turned(table, theirs, wanted, source)
        joined = Joined(
            result.table, np.empty(0), None, marked=result.marked, annotations=result.annotations, turned=True
        )
        theirs = result.table.ids(None)
    elif source.name_column:
        raise InputError(f"{table.source} has subjects in rows, and `name_column` is for features in rows. Remove it.")
    else:
        if not copies:
            table, theirs = one_row_each(table, theirs)
        joined, theirs = _without_other_rows(table, theirs, wanted, side.column)
    if copies and not side.in_header and (column := table.find(copies)) is not None:
        ids = ids + ", copy " + main.ids(main.position(copies, "imputations"))
        theirs, wanted = np.where(theirs == "", "", theirs + ", copy " + table.ids(column)), set(ids)
        joined = replace(joined, copy_column=column)
    theirs = np.where(pd.Index(theirs).duplicated() & ~pd.Index(theirs).isin(wanted), "", theirs)  # pools recur
    check_unique(theirs, table.source, _SEVERAL_COLUMNS if side.in_header else _LONG)
    known = np.flatnonzero(theirs != "")
    found = pd.Index(theirs[known]).get_indexer(pd.Index(ids))
    extra = [name for name in theirs[known] if name not in wanted]
    hint = near_miss(wanted, {*theirs, *joined.annotations}) if extra or joined.annotations else ""
    return replace(joined, rows=np.where(found >= 0, known[found], -1), extra=extra, hint=hint)


def join(
    table: Table, source: Source, main: Table, ids: np.ndarray | None, id_name: str | None, copies: str | None = None
) -> Joined:
    """Pair a further file with the main table, whose `ids` are in the column `id_name`.

    Where both are stacks of imputations, numbered by the column `copies`, they are paired copy by copy.
    """
    bare = not table.named
    if bare:
        table = _unnamed(table, source, len(main))
    elif source.ids or source.names:
        raise InputError(f"{table.source} has names of its own: `ids` and `names` are for .npy files. Remove them.")
    elif source.by_position and source.features_in == "rows":
        raise InputError(f"{table.source}: `by_position` can't be combined with `features_in: rows`. Join it by id.")
    if source.by_position or (bare and not source.ids):
        table.check_names()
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
    return _by_id(table, source, main, ids, id_name, copies)


def _read(source: Source, as_text: Sequence[str], heading: Heading | None = None) -> Table:
    table = read_table(source, as_text, unique_names=False, heading=heading)
    # A large file keeps the text only of the columns asked for, and a column of rare marks looks empty at first.
    if marks := [table.names[j] for j in table.stray.keys() - table.text.keys() if table.names[j] in TELLING]:
        table = read_table(source, [*as_text, *marks], unique_names=False, heading=heading)
    return table


def _is_plain(table: Table, joined: Joined) -> bool:
    """Whether a file shows no sign of further rows of names or annotations."""
    if joined.turned:
        return (
            "" not in joined.table.names
            and all(table.names[1:3])
            and bool(table.labels is not None or table.cells(0)[0])
        )
    return joined.id_column is None or not (joined.annotations or "" in table.cells(joined.id_column)[:1])


def read_joined(
    source: Source,
    main: Table,
    ids: np.ndarray | None,
    id_name: str | None,
    as_text: Sequence[str] = (),
    copies: str | None = None,
) -> Joined:
    """Read a further file and `join` it. Its notices are those of the joined table.

    If it can't be read as a plain table, or has rows that are no subject's, the ids show where its data start.
    """
    as_text = [*filter(None, [source.id or id_name, source.name_column]), *as_text]
    plain: Joined | InputError
    try:
        plain = join(table := _read(source, as_text), source, main, ids, id_name, copies)
        if _is_plain(table, plain):
            return plain
    except InputError as error:
        plain = error
    found = None
    if ids is not None and not (source.long or source.by_position or source.ids or copies):
        try:
            rows = top_rows(source, as_text)
        except (InputError, ValueError, csv.Error):  # the plain reading has said what is wrong
            rows = []
        found = framed(rows, set(ids) - {""}, source, id_name, Path(source.file or "").name)
    if found is None or (isinstance(plain, Joined) and found.heading.rows == 1 and source.skip is None):
        if isinstance(plain, InputError):
            raise plain
        return plain
    table = _read(found.source, [*filter(None, [found.source.id]), *as_text], found.heading)
    if passed := found.passed_over:
        message = (
            f"Passed over {counted(len(passed), 'row')} of titles and annotations above the data of {table.source}: "
            f"{some(passed, 8)}."
        )
        if found.heading.subjects:
            message += " To name the columns by another row, set `skip` to the number of lines above it."
        table.notices.append(Notice("annotations_left_out", message))
    joined = join(table, found.source, main, ids, id_name)
    return joined if joined.turned else replace(joined, marked=dict.fromkeys(found.undescribed, TECHNICAL))
