"""Tables that are ready to show."""

from collections.abc import Callable
from dataclasses import dataclass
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


def table_of(title: str, frame: pd.DataFrame, columns: Columns, note: str = "") -> Table:
    """The frame's index, and then its `columns`."""
    labels = frame.index.to_frame().astype(str).to_numpy().tolist()
    cells = zip(*(map(form, frame[name]) for name, (_, form) in columns.items()), strict=True)
    header = [str(name).replace("_", " ") for name in frame.index.names] + [heading for heading, _ in columns.values()]
    return Table(title, header, [[*a, *b] for a, b in zip(labels, cells, strict=True)], frame.index.nlevels, note)
