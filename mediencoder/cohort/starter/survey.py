"""What the columns of a table are like."""

import re
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from mediencoder.cohort.roles.answers import is_no_answer
from mediencoder.io.table import Table

SURVEYED = 200
"""Roles are looked for among this many columns at each end of a table."""


class Survey:
    """The levels of a table's columns, and which of them have no role yet."""

    def __init__(self, table: Table) -> None:
        self.table, width = table, len(table.names)
        ends = dict.fromkeys([*range(min(width, SURVEYED)), *range(max(width - SURVEYED, 0), width)])
        self.cells = {j: table.cells(j) for j in ends if table.names[j] and (j not in table.stray or j in table.text)}
        self.levels = {j: sorted(set(cells) - {""}) for j, cells in self.cells.items()}
        self.free = [j for j, levels in self.levels.items() if len(levels) > 1]

    def answers(self, column: int) -> list[str]:
        """A column's levels, without those that say that the value isn't known."""
        levels = self.levels[column]
        return levels if len(levels) > 12 else [level for level in levels if not is_no_answer(level)]

    def is_number(self, column: int) -> bool:
        return column not in self.table.stray and column not in self.table.factors

    def is_label(self, column: int) -> bool:
        """Whether a column holds words or whole numbers, as ids do."""
        return column in self.table.stray or bool((self.table.values[:, column] % 1 == 0).all())

    def named(self, pattern: str, among: Iterable[int] | None = None) -> list[int]:
        """The columns without a role whose name fits. In `pattern`, `<` and `>` are the ends of a word."""
        fits = re.compile(pattern.replace("<", r"(?<![a-z])").replace(">", r"(?![a-z])")).search
        words = {j: re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.table.names[j]).lower() for j in self.free}
        return [j for j in (self.free if among is None else among) if j in words and fits(words[j])]

    def take(self, columns: Iterable[int]) -> int | None:
        """The first of some columns, which now has a role."""
        if (column := next(iter(columns), None)) is not None:
            self.free.remove(column)
        return column

    def summary(self, column: int) -> str:
        levels, values = self.levels.get(column), self.table.values[:, column]
        if levels is not None and len(levels) <= 6:
            return ", ".join(levels) or "empty"
        if column in self.table.stray:
            return f"text, {len(levels):,} values" if levels else "text"
        return f"number, {np.nanmin(values):.4g} to {np.nanmax(values):.4g}"

    @cached_property
    def families(self) -> dict[str, list[int]]:
        """Columns of numbers named by one stem and a number, such as `cg0001`, by the pattern that picks them."""
        found: dict[str, list[int]] = {}
        for j, name in enumerate(self.table.names):
            if stem := re.match(r"([A-Za-z][A-Za-z_. -]*)\d", name):
                found.setdefault(stem[1] + "[0-9]*", []).append(j)
        return {
            pattern: columns
            for pattern, columns in found.items()
            if len(columns) >= 3 and not self.table.stray.keys() & columns
        }
