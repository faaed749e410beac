"""Tables that are ready to show."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

FIXED, WHOLE = "{:z.2f}".format, "{:,.0f}".format
Columns = dict[str, tuple[str, Callable[[Any], str]]]
"""By a frame's column, its heading and its format."""


@dataclass(frozen=True)
class Table:
    """Cells as text. The first `labels` columns are words, and the rest are numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1
    note: str = ""
    headings: frozenset[int] = frozenset()
    """The rows whose first cell spans the table, and names the indented rows that follow."""

    def relabelled(self, words: Mapping[str, str]) -> "Table":
        """The table with words in place of the names in its first column."""
        return replace(self, rows=[[words.get(first, first), *rest] for first, *rest in self.rows])

    def is_indented(self, row: int) -> bool:
        return row not in self.headings and row > min(self.headings, default=row)


def table_of(title: str, frame: pd.DataFrame, columns: Columns, note: str = "") -> Table:
    """The frame's index, and then its `columns`."""
    labels = frame.index.to_frame().astype(str).to_numpy().tolist()
    cells = zip(*(map(form, frame[name]) for name, (_, form) in columns.items()), strict=True)
    header = [str(name).replace("_", " ") for name in frame.index.names] + [heading for heading, _ in columns.values()]
    return Table(title, header, [[*a, *b] for a, b in zip(labels, cells, strict=True)], frame.index.nlevels, note)
