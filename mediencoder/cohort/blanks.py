"""Marking more of a table as missing, after it was read."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mediencoder.io.cells import Notation
from mediencoder.io.table import Table


def with_blank_row(table: Table) -> Table:
    """The table with an empty last row, which is what the row -1 of a subject that it lacks then reads."""
    return replace(
        table,
        values=np.vstack([table.values, np.full((1, len(table.names)), np.nan, np.float32)]),
        text={j: np.append(cells, "") for j, cells in table.text.items()},
        labels=None if table.labels is None else np.append(table.labels, ""),
    )


def _make_writable(table: Table) -> None:
    if table.values.dtype.kind != "f" or not table.values.flags.writeable:
        table.values = table.values.astype(float)


def blank_last_row(table: Table) -> None:
    """Empty a row of totals in place, so that its cells count as no column's levels."""
    _make_writable(table)
    table.values[-1] = np.nan
    table.text = {j: np.append(cells[:-1], "") for j, cells in table.text.items()}
    table.stray = {j: first for j, first in table.stray.items() if first[0] < len(table) - 1}


def blank_columns(table: Table, columns: Sequence[int], missing_values: tuple[str, ...]) -> None:
    """Read further spellings as missing in some columns alone. The table is changed in place."""
    notation = Notation(missing_values=missing_values)
    _make_writable(table)
    for j in columns:
        values = table.values[:, j]
        blank = np.isin(values, np.array(notation.codes, values.dtype))
        if j in table.text:
            blank |= np.array([not notation.word(cell) for cell in table.text[j]])
            cells = table.text[j] = np.where(blank, "", table.text[j])
            table.stray.pop(j, None)
            if rows := [row for row in np.flatnonzero(np.isnan(values)) if notation.number(cells[row]) is None]:
                table.stray[j] = int(rows[0]), cells[rows[0]]
        values[blank] = np.nan
