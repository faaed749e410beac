"""A piece of a block: some columns of one input, with categories turned into indicators."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.panel import Panel, slabs
from mediencoder.cohort.roles.column import ABSENT, MAX_LEVELS, Column
from mediencoder.errors import InputError
from mediencoder.io.limits import check_memory
from mediencoder.io.table import Table
from mediencoder.wording.phrases import some

NARROW = 50
"""The most columns that are described, imputed and adjusted for one by one."""
_UNDETECTED = re.compile(
    r"(<|≤|less than|below).*|b?l?lo[dq]|b[dq]l|blq|n\.?/?[dq]\.?|(not |non-?|un)(detect|quantif)\w*|oor ?<",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Piece:
    """Columns of a table; `rows` holds its row for each subject."""

    table: Table
    rows: np.ndarray
    columns: np.ndarray
    transform: str | None = None
    categorical: frozenset[int] = field(default=frozenset())
    """Columns that the user declared to be categories."""
    layer: str | None = None
    """The ordered layer of mediators that it belongs to."""

    def categories(self, role: str) -> list[int]:
        """The columns to be read as categories. Text among numbers is an error, never a level."""
        table = self.table
        suspects = table.stray.keys() | self.categorical | (set() if role == "mediators" else table.factors)
        found = self.columns[np.isin(self.columns, list(suspects))].tolist() if suspects else []
        for j in found:
            undetected = _detection_cure(table, j, role)
            if j in table.stray and j not in table.text:
                table.numbers(j, undetected)
            if j in self.categorical:
                continue
            if role == "mediators" and (self.transform or not _few_words(table, j)):
                table.numbers(
                    j,
                    undetected
                    or "Leave out a column that isn't a mediator with `exclude`, or list it under `categorical`.",
                )
            cells = table.cells(j)
            digits = [cell for cell, value in zip(cells, table.values[:, j], strict=True) if not np.isnan(value)]
            numbers = sum(not cell.isalpha() for cell in digits)
            if j not in table.factors and (
                numbers >= (cells != "").sum() / 2 or _all_numerals(cells) or len(set(digits)) > 12
            ):
                table.numbers(
                    j, undetected or "Convert dates and units to numbers, and list categories under `categorical`."
                )
        if found and self.transform:
            raise InputError(
                f"{table.where(found[0])} holds categories, which `transform` can't apply to. List it apart."
            )
        return found

    def missing(self, role: str) -> tuple[np.ndarray, list[str]]:
        """A mask of the subjects with a missing value, and the columns that have one."""
        categories = self.categories(role)
        panel = Panel(self.table.values, self.rows, self.columns[~np.isin(self.columns, categories)])
        rows, columns = np.zeros(len(self.rows), bool), []
        for slab in slabs(*panel.shape):
            absent = np.isnan(panel.raw(slab))
            rows |= absent.any(axis=1)
            columns += panel.columns[slab][absent.any(axis=0)].tolist()
        for j in categories:
            blank = self.table.cells(j)[self.rows] == ""
            rows |= blank
            columns += [j] * bool(blank.any())
        return rows, [self.table.names[j] for j in columns]

    def row_name(self, subject: int) -> str:
        """A subject's row in the table, for a message."""
        return self.table.row_name(int(self.rows[subject]))

    def on(self, subjects: np.ndarray) -> "Piece":
        return replace(self, rows=self.rows[subjects])


def _detection_cure(table: Table, column: int, role: str) -> str:
    """What to do if the column's text marks values under a detection limit, as `<LOD` and `<0.05` do; or nothing."""
    if column not in table.stray or not _UNDETECTED.fullmatch(cell := table.stray[column][1]):
        return ""
    if role != "mediators":
        return "If it marks a value under a detection limit, write half that limit in its place."
    cells = table.text.get(column, [cell])
    marks = sorted(mark for mark in set(cells) if _UNDETECTED.fullmatch(mark))
    return (
        f"If it marks a value under a detection limit, give this block `missing_values: [{some(marks, 20)}]` with any "
        "other such marks (in Python, make them NaN), and set `missing: {mediators: below_detection}`."
    )


def _few_words(table: Table, column: int) -> bool:
    """Whether a column is a few labels that recur, with no number among them."""
    cells = [cell for cell in table.cells(column) if cell]
    recur = 2 <= len(set(cells)) <= min(MAX_LEVELS, len(cells) // 3)
    worded = column in table.factors or any(cell[0].isalpha() for cell in set(cells))
    return recur and worded and bool(np.isnan(table.values[:, column]).all())


def _all_numerals(cells: np.ndarray) -> bool:
    """Whether the cells look like measurements that couldn't be read, such as `1,234` or `72 kg`."""
    distinct = set(cells) - {""}
    return len(distinct) > 12 and all(cell.lstrip("-+<>$€£( ")[:1].isdigit() for cell in distinct)


@dataclass(frozen=True)
class Coded:
    """A piece as numbers. Each array and list has an entry per column of `panel`."""

    panel: Panel
    source: str
    names: list[str]
    origin: np.ndarray
    """Which of the piece's columns it comes from."""
    levels: dict[int, list[str]]
    """For each of the piece's columns that holds categories, its levels. The first gets no indicator."""
    level: np.ndarray
    """The level that it indicates, or 0."""

    def where(self, column: int) -> str:
        return f"{self.source}, column {self.names[column]!r}"

    def narrowed(self, keep: np.ndarray) -> "Coded":
        names = self.names if keep.all() else [self.names[j] for j in np.flatnonzero(keep)]
        return replace(
            self, panel=self.panel.narrowed(keep), names=names, origin=self.origin[keep], level=self.level[keep]
        )


def coded(piece: Piece, role: str, ledger: Ledger) -> Coded:
    """The piece with an indicator for each level of a category but its commonest."""
    table, n, width = piece.table, len(piece.rows), len(piece.columns)
    names = [table.names[j] for j in piece.columns.tolist()]
    categories = set(piece.categories(role))
    if not categories:
        panel = Panel(table.values, piece.rows, piece.columns)
        return Coded(panel, table.source, names, np.arange(width), {}, np.zeros(width, np.int32))
    check_memory(24 * n * width, table.source)
    parts, levels = [np.empty((n, 0))], {}
    made: list[tuple[str, int, int]] = []
    for i, j in enumerate(piece.columns.tolist()):
        if j not in categories:
            parts.append(table.values[piece.rows, j : j + 1])
            made.append((names[i], i, 0))
            continue
        codes, found = Column(table, j, piece.rows).levels(ledger)
        if len(found) > max((codes != ABSENT).sum() / 2, 10):
            ledger.count("columns_dropped", f"{role} that look like ids", 1)
            ledger.warn(
                "columns_dropped",
                f"Dropped {table.where(j)}: with {len(found):,} levels in {n:,} rows ({some(found, 3)}) it looks like "
                f"an id or free text. Remove it from the {role}, merge its levels, or name it under `clusters`.",
            )
            continue
        if len(found) < 2:
            ledger.drop_columns([names[i]], role, table.source, "with one value")
            continue
        check_memory(24 * n * len(found), table.where(j))
        if role == "mediators" and j not in piece.categorical and j not in table.factors:
            ledger.warn(
                "text_mediator",
                f"{table.where(j)} holds text, and was kept as a mediator with the levels {some(found)}. If it isn't a "
                "mediator, leave it out. If it is, list it under `categorical`.",
            )
        order = np.argsort(-np.bincount(codes[codes != ABSENT]), kind="stable")
        levels[i] = [found[k] for k in order]
        parts.append(np.where(codes[:, None] == ABSENT, np.nan, codes[:, None] == order[1:]))
        made += [(f"{names[i]}={name}", i, k) for k, name in enumerate(levels[i]) if k]
    panel = Panel(np.hstack(parts), np.arange(n), np.arange(len(made)))
    origin, level = np.array([entry[1:] for entry in made], np.intp).reshape(-1, 2).T
    return Coded(panel, table.source, [entry[0] for entry in made], origin, levels, level)
