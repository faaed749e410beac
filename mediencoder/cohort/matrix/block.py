"""A matrix of subjects by columns that is read a slab of columns at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mediencoder.cohort.matrix.panel import SideBySide, slabs


@dataclass(frozen=True)
class Block:
    """Finite, non-constant columns, ready to analyse. Read them with `columns`: a large `source` is a lazy view."""

    source: np.ndarray | SideBySide
    names: Sequence[str]

    @classmethod
    def of(cls, values: np.ndarray, names: Sequence[str] | None = None) -> "Block":
        """A block over clean in-memory values of shape (n, width), named by position unless `names` is given."""
        return cls(np.asarray(values, np.float32), [str(j) for j in range(values.shape[1])] if names is None else names)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.source), len(self.names)

    def columns(self, index: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Those columns, as float32 of shape (n, len(index)). It may be a view: don't write to it."""
        if isinstance(self.source, SideBySide):
            return self.source.read(index)
        return np.asarray(self.source[:, index], np.float32)

    def slabs(self) -> Iterator[slice]:
        """Consecutive column ranges, each small enough to copy."""
        return slabs(*self.shape)

    def part(self, span: slice) -> "Block":
        """A range of the block's columns, without a copy."""
        source = self.source.part(span) if isinstance(self.source, SideBySide) else self.source[:, span]
        return Block(source, self.names[span])

    def take(self, rows: np.ndarray) -> "Block":
        """The block on those rows, which may repeat."""
        return replace(
            self, source=self.source.take(rows) if isinstance(self.source, SideBySide) else self.source[rows]
        )
