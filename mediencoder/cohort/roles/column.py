"""One column, read as numbers or as levels."""

import itertools
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from mediencoder.cohort.join import canonical_order
from mediencoder.cohort.ledger import Ledger
from mediencoder.config.data import Role
from mediencoder.errors import InputError
from mediencoder.io.cells import level_key, spelled
from mediencoder.io.table import Table
from mediencoder.wording.phrases import some

MAX_LEVELS = 12
ABSENT = -1


@dataclass(frozen=True)
class Column:
    """One column of a table; `rows` holds its row for each subject."""

    table: Table
    index: int
    rows: np.ndarray

    @property
    def name(self) -> str:
        return self.table.names[self.index]

    @property
    def where(self) -> str:
        return self.table.where(self.index)

    @property
    def is_text(self) -> bool:
        return self.index in self.table.stray

    def on(self, subjects: np.ndarray) -> "Column":
        return replace(self, rows=self.rows[subjects])

    def numbers(self, cure: str = "") -> np.ndarray:
        """The column as finite numbers or NaN."""
        values = self.table.numbers(self.index, cure)
        if self.table.values.dtype == np.float32 and self.index in self.table.text:
            exact = np.array([_float(cell) for cell in self.table.text[self.index]])
            values = np.where(exact.astype(np.float32) == values, exact, values)
        if np.isinf(values[self.rows]).any():
            row = self.table.row_name(int(np.isinf(values).argmax()))
            raise InputError(f"{self.where} is infinite in {row}. Correct it, or remove that row.")
        return values[self.rows]

    def levels(self, ledger: Ledger | None = None) -> tuple[np.ndarray, list[str]]:
        """Each subject's level (`ABSENT` if missing), and the levels in order under their commonest spellings."""
        cells = self.table.cells(self.index)[self.rows]
        if not self.is_text and self.index not in self.table.factors:
            numbers = self.numbers()
            words = [cell if cell.isalpha() else spelled(number) for cell, number in zip(cells, numbers, strict=True)]
            cells = np.where(np.isnan(numbers), "", np.array(words, object))
        spellings: dict[str, list[str]] = {}
        for cell, _ in sorted(Counter(cells).items(), key=lambda item: (-item[1], item[0])):
            if cell:
                spellings.setdefault(level_key(cell), []).append(cell)
        keys = np.array(list(spellings), object)
        numeric = np.array([_float(key) for key in keys])
        groups = [
            spellings[key] for key in keys[canonical_order(keys) if np.isnan(numeric).any() else numeric.argsort()]
        ]
        merged = [" = ".join(group) for group in groups if len(group) > 1]
        if merged and ledger and self.is_text:
            ledger.warn("levels_merged", f"{self.where}: these spellings were read as one level: {some(merged)}.")
        code = {cell: i for i, group in enumerate(groups) for cell in group}
        return np.array([code.get(cell, ABSENT) for cell in cells], np.int64), [group[0] for group in groups]


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def cut_groups(column: Column, rule: Role) -> tuple[np.ndarray, list[str]] | None:
    """The groups that the rule's thresholds make, if it has any."""
    if not (cuts := rule.thresholds):
        return None
    values = column.numbers()
    edges = np.array(cuts, column.table.values.dtype if column.index not in column.table.text else float)
    low, high, side = ("<=", ">", "left") if rule.at_least is None else ("<", ">=", "right")
    middle = [f"{a:g} to {b:g}" for a, b in itertools.pairwise(cuts)]
    codes = np.where(np.isnan(values), ABSENT, np.searchsorted(edges, values, side))  # type: ignore[call-overload]
    return codes, [f"{low} {cuts[0]:g}", *middle, f"{high} {cuts[-1]:g}"]
