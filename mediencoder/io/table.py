"""One input as it was read: a matrix of numbers, and the text of the columns that need it."""

import fnmatch
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mediencoder.errors import InputError, Notice
from mediencoder.io.cells import GROUPED_ID, Notation, as_id, spelled, tidy
from mediencoder.io.limits import check_memory, check_shape
from mediencoder.wording.phrases import counted, nearest, some


def loose(name: str) -> str:
    """A name without its case, spaces, hyphens and the dots that R puts in their place."""
    return re.sub(r"[\s._-]+", " ", tidy(name).casefold())


@dataclass
class Table:
    """Rows by named columns. `source` names it in messages."""

    source: str
    names: list[str]
    values: np.ndarray
    """Shape (rows, columns); NaN where a cell is missing or text. It may be a memory map."""
    text: dict[int, np.ndarray] = field(default_factory=dict)
    """The cells of some columns as written, empty where missing."""
    stray: dict[int, tuple[int, str]] = field(default_factory=dict)
    """For each column with text in it, the first such row and cell."""
    factors: set[int] = field(default_factory=set)
    """Columns that their format marks as categories."""
    value_labels: dict[int, dict[float, str]] = field(default_factory=dict)
    """For the columns of a Stata, SPSS or SAS file that have them, the label of each code. Some codes may lack one."""
    labels: np.ndarray | None = None
    """Row names that are stored apart from the columns."""
    named: bool = True
    """False where `names` are only positions."""
    notices: list[Notice] = field(default_factory=list)
    partial: bool = False
    """Whether the file holds other tables too, such as the measurements beside these annotations."""
    object: str | None = None
    """For a table of an R file, the value of the key `object` that picks it."""
    unusable: dict[int, str] = field(default_factory=dict)
    """Columns that are an error only if they are used, each with its message."""

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return dict(zip(self.names, range(len(self.names)), strict=True))

    def check_names(self) -> None:
        """Refuse repeated column names."""
        if self.named and len(self._positions) < len(self.names):
            repeated = [name for name, count in Counter(self.names).items() if count > 1 and name]
            if repeated:
                raise InputError(
                    f"{self.source} has duplicate column names: {some(repeated)}. Give each its own name, "
                    "or set `skip` if the names are on a later line."
                )

    def check_usable(self, columns: Iterable[int]) -> None:
        """Refuse the columns that are `unusable`."""
        for j in columns if self.unusable else ():
            if j in self.unusable:
                raise InputError(self.unusable[j])

    def find(self, name: str) -> int | None:
        """The position of a column, forgiving case and spacing where only one column fits."""
        if (position := self._positions.get(tidy(name))) is not None:
            return position
        wanted = loose(name)
        close = [j for j, other in enumerate(self.names) if loose(other) == wanted]
        return close[0] if len(close) == 1 else None

    def position(self, name: str, key: str) -> int:
        """The position of the column that the config key `key` names."""
        if (position := self.find(name)) is None:
            raise InputError(
                f"{self.source} has no column {name!r}, which `{key}` names.{nearest(name, self.names)} "
                f"Its columns are {some(self.names, 12)}."
            )
        return position

    def matching(self, pattern: str, key: str) -> list[int]:
        """The positions of the columns with that name, or else of those that fit it as a pattern."""
        if tidy(pattern) in self._positions or not any(mark in pattern for mark in "*?["):
            return [self.position(pattern, key)]
        for flags in (re.NOFLAG, re.IGNORECASE):
            fits = re.compile(fnmatch.translate(pattern), flags).match
            if found := [j for j, name in enumerate(self.names) if name and fits(name)]:
                return found
        return [self.position(pattern, key)]

    def cells(self, column: int) -> np.ndarray:
        """A column as text, empty where missing."""
        if column in self.text:
            return self.text[column]
        return np.array([spelled(value) for value in self.numbers(column)], object)

    def ids(self, column: int | None) -> np.ndarray:
        """A column as ids. For None, the row labels, or else the rows' positions."""
        if column is not None:
            return as_ids(self.cells(column))
        return as_ids(range(len(self))) if self.labels is None else self.labels

    def numbers(self, column: int, cure: str = "") -> np.ndarray:
        """A column as float64. Text in it is an error, whose message ends with `cure`."""
        if column in self.stray:
            row, cell = self.stray[column]
            if re.fullmatch(r"[-+\d., ]*\d[.,]\d[\d.,]*", cell):
                cure = "If that is a number, set the file's `decimal` to '.' or ','."
            elif row == 0:
                cure = f"If that row holds units, delete it. {cure}"
            raise InputError(
                f"{self.where(column)} should hold numbers, but {self.row_name(row)} has the text {cell[:60]!r}. "
                f"Correct it, or list it under the file's `missing_values` if it means missing. {cure}".strip()
            )
        return np.asarray(self.values[:, column], np.float64)

    def where(self, column: int) -> str:
        """A column's place, for a message."""
        return self.source if self.names[column] == self.source else f"{self.source}, column {self.names[column]!r}"

    def row_name(self, row: int) -> str:
        """A row's place, for a message."""
        return f"data row {row + 1}" if self.labels is None else f"the row of {self.labels[row]!r}"

    def fill(self, column: int, cells: Sequence[str] | pa.Array, notation: Notation, keep: bool = False) -> None:
        """Set a column from its text, which is stored if some of it isn't numbers, or if `keep`."""
        array = cells if isinstance(cells, pa.Array) else pa.array(cells, pa.string())
        numbers, is_text = notation.numbers(array)
        with np.errstate(over="ignore"):
            self.values[:, column] = numbers
        if is_text.any():
            row = int(is_text.argmax())
            self.stray[column] = row, tidy(array[row].as_py())
        if keep or column in self.stray:
            self.text[column] = notation.words(array)

    def label(self, column: int, labels: Mapping[Any, str]) -> None:
        """Attach value labels. A fully labelled column is a category, with its codes as numbers and labels as text."""
        named = {float(code): tidy(str(label)) for code, label in labels.items() if not isinstance(code, str)}
        if not named or column in self.stray:
            return
        self.value_labels[column], codes = named, self.values[:, column]
        if set(codes[~np.isnan(codes)]) <= named.keys():
            self.text[column] = np.array([named.get(code, "") for code in codes], object)
            self.factors.add(column)

    def blank(self, rows: np.ndarray) -> "Table":
        """The table without the text in a mask of rows, so that a column is judged by its other rows alone."""
        text, stray = dict(self.text), dict(self.stray)
        last = np.flatnonzero(~rows).max(initial=-1)
        for j, (first, _) in self.stray.items():
            if j in text:
                text[j] = np.where(rows, "", text[j])
            if first > last:
                del stray[j]
            elif rows[first] and j in text:
                del stray[j]
                gaps = np.flatnonzero(np.isnan(self.values[:, j]) & (text[j] != "")).tolist()
                if (row := next((i for i in gaps if Notation().number(text[j][i]) is None), None)) is not None:
                    stray[j] = row, text[j][row]
        return replace(self, text=text, stray=stray)

    def settle(self, notation: Notation) -> None:
        """Set the numbers that stand for missing to NaN, and say which unusual spellings were met."""
        for code in notation.codes:
            self.values = np.where(self.values == code, np.nan, self.values)
        if notation.markers:
            message = f"In {self.source}, these count as missing: {some(sorted(notation.markers), 8)}."
            self.notices.append(Notice("missing_markers", message))
        if notation.negatives:
            message = (
                f"In {self.source}, cells such as {some(sorted(notation.negatives)[:3])} were read as negative "
                "numbers. If they mean something else, such as a value below a limit, rewrite them."
            )
            self.notices.append(Notice("negatives_read", message))

    def named_by(self, column: int, start: int) -> "Table":
        """One column of names, followed by the columns from `start` on. The numbers aren't copied."""
        places = {column: 0, **{j: j - start + 1 for j in {*self.text, *self.stray} if j >= start}}
        self.values[:, start - 1] = self.values[:, column]
        return Table(
            self.source,
            [self.names[column], *self.names[start:]],
            self.values[:, start - 1 :],
            {places[j]: cells for j, cells in self.text.items() if j in places},
            {places[j]: first for j, first in self.stray.items() if j in places},
            notices=self.notices,
        )

    def leave_out(self, noun: str, names: Collection[str], cure: str = "") -> None:
        """List what the format marks as no measurement of a subject."""
        if len(names):
            message = f"Left out {counted(len(names), noun)} of {self.source}: {some(names, 8)}.{cure}"
            self.notices.append(Notice("left_out", message))

    def flag(self, column: str, ids: Collection[str]) -> None:
        """List the samples that the lab's quality check doubts."""
        if len(ids):
            message = (
                f"{column} in {self.source} flags {counted(len(ids), 'sample')}: {some(ids)}. "
                "They are kept. To leave them out, remove them from the table."
            )
            self.notices.append(Notice("samples_flagged", message))


def as_ids(values: Iterable[object]) -> np.ndarray:
    """Stored values as ids. `1.000` is 1, but not beside ids such as `1.001`, whose points group thousands."""
    cells = [tidy(spelled(value)) for value in values]
    ids = np.array([as_id(cell) for cell in cells], object)
    round_ones = [i for i, cell in enumerate(cells) if cell.endswith(".000") and GROUPED_ID.fullmatch(cell)]
    if round_ones and any("." in name and GROUPED_ID.fullmatch(name) for name in ids):
        ids[round_ones] = [cells[i] for i in round_ones]
    return ids


def from_frame(frame: pd.DataFrame, source: str, notation: Notation) -> Table:
    """A data frame as a table. Its index becomes the row labels unless it only counts rows."""
    check_shape(len(frame), frame.shape[1], source)
    names = [tidy(spelled(name)) for name in frame.columns]
    kinds = list(frame.dtypes)
    labels = None if frame.index.equals(pd.RangeIndex(len(frame))) else as_ids(frame.index)
    plain = np.array([isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in kinds], bool)
    if plain.all() and len(set(kinds)) == 1:
        table = Table(source, names, frame.to_numpy(), labels=labels)
    else:
        check_memory(16 * frame.size, source)
        table = Table(source, names, np.empty(frame.shape), labels=labels)
        table.values[:, plain] = frame.iloc[:, plain].to_numpy(np.float64)
    for j in np.flatnonzero(~plain).tolist():
        column = frame.iloc[:, j]
        if pd.api.types.is_numeric_dtype(kinds[j]) and kinds[j].kind != "c":
            table.values[:, j] = column.to_numpy(np.float64, na_value=np.nan)
            continue
        if pd.api.types.infer_dtype(column) == "string":
            cells = pa.array(column.to_numpy(object, na_value=""), pa.string())
        else:
            cells = ["" if absent else spelled(value) for value, absent in zip(column, column.isna(), strict=True)]
        table.fill(j, cells, notation, keep=True)
        if isinstance(kinds[j], pd.CategoricalDtype):
            table.factors.add(j)
    for j, kind in enumerate(kinds):
        # Long barcodes are whole numbers that float64 would round into each other.
        if plain[j] and kind.kind in "iu" and len(frame) and table.values[:, j].max() >= 2**53:
            table.text[j] = as_ids(frame.iloc[:, j])
    table.settle(notation)
    return table


def from_array(values: Any, source: str) -> Table:
    """A vector or a matrix as a table whose columns are named by position. A matrix of numbers isn't copied."""
    if hasattr(values, "toarray"):
        check_memory(8 * values.shape[0] * values.shape[-1], source)
        values = values.toarray()
    if isinstance(values, str):
        raise InputError(f"{source} is the text {values!r}. Pass its values, as in `table[{values!r}]`.")
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        values = np.asarray(values)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{source} can't be made an array ({error}). Pass NumPy or pandas data.") from error
    if values.ndim not in (1, 2) or values.dtype.kind in "cV":
        raise InputError(f"{source} is {values.dtype} of shape {values.shape}. Pass real values, one row a subject.")
    values = values[:, None] if values.ndim == 1 else values
    if values.dtype.kind in "fb" or (values.dtype.kind in "iu" and values.shape[1] > 1):
        check_shape(len(values), values.shape[1], source)
        return Table(source, list(map(str, range(values.shape[1]))), values, named=False)
    table = from_frame(pd.DataFrame(values).infer_objects(), source, Notation())
    table.named = False
    return table
