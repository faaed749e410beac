"""What a reader is asked for, and what it declares."""

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from mediencoder.config.files import Reading
from mediencoder.io.cells import Notation, decimal_mark, tidy
from mediencoder.io.layout import fields, find_separator
from mediencoder.io.streams import Decoder, Line, line_batches
from mediencoder.io.table import Table, as_ids, from_frame


@dataclass(frozen=True)
class Heading:
    """The top of a sheet or a text table, as a caller who knows the subjects has made it out."""

    names: list[str]
    rows: int
    """How many rows stand above the data, without blank ones and those under `skip`."""
    subjects: Collection[str] = ()
    """Their ids, where they are in rows. A short line without one is then a footnote, and no error."""


@dataclass(frozen=True)
class Request:
    """One file to be read."""

    path: Path
    options: Reading
    as_text: Collection[str] = ()
    """Columns whose cells must be kept as written, such as ids."""
    annotations: bool = False
    """From a format that holds both, read the subjects' annotations and not the measurements."""
    heading: Heading | None = None

    @property
    def source(self) -> str:
        return self.path.name

    @property
    def notation(self) -> Notation:
        return Notation(self.options.decimal, self.options.missing_values)

    @cached_property
    def decode(self) -> Decoder:
        return Decoder(self.source)

    def keeping(self, names: Iterable[str]) -> "Request":
        """The same request, with more columns kept as written."""
        return replace(self, as_text=[*self.as_text, *names])

    def lines(self) -> Iterator[Line]:
        """Every line of a text file."""
        return enumerate(itertools.chain.from_iterable(line_batches(self.path, self.options.encoding)), 1)

    def separator(self, lines: Sequence[Line]) -> str:
        """The separator of some lines of a table."""
        return self.options.separator or find_separator([self.decode(line) for _, line in lines[:20]])

    def cells(self, line: bytes, separator: str) -> list[str]:
        """A line's fields, unquoted and tidied."""
        return [tidy(cell) for cell in fields(self.decode(line), separator)]

    def described(self, ids: Sequence[str], columns: dict[str, dict[int, str]]) -> Table:
        """The annotations of the subjects `ids`, from the text that each column has for each position."""
        frame = pd.DataFrame(columns, index=range(len(ids)))
        decimal = self.options.decimal or decimal_mark(cell for cells in columns.values() for cell in cells.values())
        table = from_frame(frame, self.source, Notation(decimal, self.options.missing_values))
        table.labels, table.partial = as_ids(ids), True
        return table

    def id_column(self, table: Table, usual: int) -> int:
        """Which of a file's columns about its samples holds the ids: one that the config names, or else `usual`."""
        if stated := getattr(self.options, "id", None):
            return table.position(stated, "id")
        named = [j for j in map(table.find, self.as_text) if j is not None]
        # The config also names columns of categories, which have few values.
        return next((j for j in named if len(set(table.cells(j))) > len(set(table.cells(usual))) / 2), usual)


@dataclass(frozen=True)
class Format:
    """A family of files. Their content is trusted before their ending."""

    name: str
    read: Callable[[Request], Table]
    endings: tuple[str, ...] = ()
    signature: bytes | None = None
    """A pattern that the first bytes match, once unpacked."""
    first_lines: bytes | None = None
    """For text, a pattern found in the first lines, in any letter case and without quotation marks."""
    packed: bool = False
    """Whether a file that isn't text may be compressed."""
    confirms: Callable[[Path], bool] | None = None
    """A closer look, where other formats have the same signature."""
