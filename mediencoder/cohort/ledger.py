"""The record of everything that was done to the data."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mediencoder.errors import InputError, Notice
from mediencoder.wording.phrases import counted, some


@dataclass
class Ledger:
    """Which rows are still in, and the notices and counts so far."""

    ids: np.ndarray
    kept: np.ndarray
    notices: list[Notice] = field(default_factory=list)
    flow: list[tuple[str, int]] = field(default_factory=list)
    counts: dict[str, Any] = field(default_factory=dict)
    _on_trial: bool = False

    @classmethod
    def opened(cls, ids: np.ndarray) -> "Ledger":
        """A ledger in which every row is in."""
        sections = "rows_dropped", "columns_dropped", "values_missing", "values_imputed", "read_as"
        counts: dict[str, Any] = {section: {} for section in sections}
        return cls(ids, np.ones(len(ids), bool), flow=[("Rows read", len(ids))], counts=counts)

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))

    def count(self, section: str, key: str, number: int) -> None:
        entries = self.counts.setdefault(section, {})
        entries[key] = entries.get(key, 0) + int(number)

    def drop_rows(self, mask: np.ndarray, reason: str, advice: str = "") -> None:
        """Drop the rows in `mask`. `reason` completes "rows ...", as in "without a treatment"."""
        dropped = self.ids[mask & self.kept]
        if not len(dropped):
            return
        self.kept &= ~mask
        if not self.kept.any():
            raise InputError(f"No row is left after dropping {counted(len(dropped), 'row')} {reason}.{advice}")
        if self._on_trial:
            return
        self.count("rows_dropped", reason, len(dropped))
        self.flow.append((f"After dropping rows {reason}", int(self.kept.sum())))
        self.warn("rows_dropped", f"Dropped {counted(len(dropped), 'row')} {reason}: {some(sorted(dropped))}.{advice}")

    @contextmanager
    def keeping_rows(self) -> Iterator[None]:
        """Rows that are dropped within this context come back at its end, and nothing is said of them."""
        kept, self._on_trial = self.kept.copy(), True
        yield
        self.kept, self._on_trial = kept, False

    def keep_rows(self, mask: np.ndarray, step: str) -> None:
        """Keep only the rows in `mask`, as the user asked. It is a step of the flow, and no cause for a warning."""
        self.kept &= mask
        self.flow.append((step, int(self.kept.sum())))

    def narrow(self, rows: np.ndarray) -> None:
        """Forget all other rows."""
        self.ids, self.kept = self.ids[rows], self.kept[rows]

    def drop_columns(self, names: Sequence[str], role: str, source: str, reason: str, advice: str = "") -> None:
        """Record columns that are left out. `reason` completes "columns ...", as in "with one value"."""
        if names:
            self.count("columns_dropped", f"{role} {reason}", len(names))
            self.warn(
                "columns_dropped",
                f"Dropped {counted(len(names), 'column')} of {source} {reason}: {some(names)}.{advice}",
            )
