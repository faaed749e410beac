"""Views that clean a matrix as it is read, so that a large one is never copied."""

import mmap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mediencoder.cohort.matrix.transforms import Transform

SLAB_CELLS = 2**22


def slabs(n: int, width: int) -> Iterator[slice]:
    """Consecutive column ranges of an (n, width) matrix, each small enough to copy."""
    step = max(SLAB_CELLS // max(n, 1), 64)
    return (slice(start, min(start + step, width)) for start in range(0, width, step))


def spaced(count: int, most: int) -> np.ndarray:
    """Up to `most` evenly spaced positions among `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def mapped_file(values: np.ndarray) -> np.memmap | None:
    """The memory map that `values` is a view of, if any."""
    while isinstance(values.base, np.ndarray):
        values = values.base
    return values if isinstance(values, np.memmap) and isinstance(values.base, mmap.mmap) else None


def _rows_of(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`values[rows]`, gathered in the order of memory, which is several times faster for a transposed matrix."""
    return np.take(values.T, rows, axis=1).T if values.T.flags.c_contiguous else values[rows]


def _remapped(file: str, offset: int, shape: tuple[int, ...], strides: tuple[int, ...], dtype: str) -> np.ndarray:
    return np.ndarray(shape, dtype, np.memmap(file, np.uint8, "r"), offset, strides)


class _ByFile:
    """Sends a view of a memory map to a worker as its place in the file."""

    def __init__(self, values: np.ndarray, whole: np.memmap) -> None:
        offset = whole.offset + values.ctypes.data - whole.ctypes.data
        self.place = str(whole.filename), offset, values.shape, values.strides, values.dtype.str

    def __reduce__(self) -> tuple[Any, ...]:
        return _remapped, self.place


@dataclass(frozen=True)
class Panel:
    """Chosen rows and columns of one matrix, and the steps that clean them, in the order of the fields."""

    values: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    undetected: np.ndarray | None = None
    """Per column, the raw value that stands in for a missing one."""
    transform: Transform = Transform()  # noqa: RUF009 (frozen)
    row_centre: np.ndarray | None = None
    shift: np.ndarray | None = None
    scale: np.ndarray | None = None
    fills: np.ndarray | None = None
    """The imputed values, column after column."""
    fill_starts: np.ndarray | None = None
    """Per column, where its values start in `fills`."""

    @classmethod
    def of(cls, values: np.ndarray) -> "Panel":
        """All of a matrix that needs no cleaning, as float32."""
        return cls(np.asarray(values, np.float32), np.arange(len(values)), np.arange(values.shape[1]))

    def __getstate__(self) -> dict[str, Any]:
        whole = mapped_file(self.values)
        if whole is None or whole.filename is None or whole.mode == "c":
            return self.__dict__
        return self.__dict__ | {"values": _ByFile(self.values, whole)}

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def all_rows(self) -> bool:
        return np.array_equal(self.rows, np.arange(len(self.values)))

    def slabs(self) -> Iterator[slice]:
        return slabs(*self.shape)

    def raw(self, index: slice | np.ndarray) -> np.ndarray:
        """Those columns as stored, in floating point. It may be a view."""
        wanted, values = self.columns[index], np.asarray(self.values)
        if not len(wanted):
            return np.empty((len(self.rows), 0), np.float32)
        first, span = wanted.min(), np.ptp(wanted) + 1
        if span >= 2 * len(wanted):
            values = values[np.ix_(self.rows, wanted)]
        else:
            values = values[:, first : first + span]
            values = values if self.all_rows else _rows_of(values, self.rows)
            if span != len(wanted) or (np.diff(wanted) != 1).any():
                values = _rows_of(values.T, wanted - first).T
        return values if values.dtype in (np.float32, np.float64) else values.astype(np.float64)

    def detected(self, index: slice | np.ndarray) -> np.ndarray:
        """The raw columns, with values below detection filled in."""
        values = self.raw(index)
        if self.undetected is None:
            return values
        return np.where(np.isnan(values), self.undetected[index].astype(values.dtype), values)

    def transformed(self, index: slice | np.ndarray) -> np.ndarray:
        """The columns after their transform, at their stored precision."""
        values = self.transform(self.detected(index))
        return values if self.row_centre is None else values - self.row_centre[:, None]

    def read(self, index: slice | np.ndarray) -> np.ndarray:
        """The columns as float32, with NaN where a value is missing and not yet imputed. It may be a view."""
        values = self.transformed(index)
        if self.shift is not None and self.scale is not None:
            values = (values - self.shift[index]) / self.scale[index]
        values = np.asarray(values, np.float32)
        if self.fills is not None and self.fill_starts is not None and (absent := np.isnan(values)).any():
            column, row = np.nonzero(absent.T)
            counts = absent.sum(axis=0)
            values = values.copy()
            values[row, column] = self.fills[
                (self.fill_starts[index] - counts.cumsum() + counts)[column] + np.arange(len(row))
            ]
        return values

    def narrowed(self, keep: np.ndarray) -> "Panel":
        """The panel on some of its columns."""
        per_column = {name: getattr(self, name) for name in ("columns", "undetected", "shift", "scale", "fill_starts")}
        return replace(self, **{name: value[keep] for name, value in per_column.items() if value is not None})

    def sampled(self, rows: int, columns: int) -> "Panel":
        """The stored values of up to that many evenly spaced rows and columns."""
        return Panel(self.values, self.rows[spaced(self.shape[0], rows)], self.columns[spaced(self.shape[1], columns)])


@dataclass(frozen=True)
class SideBySide:
    """Panels of the same subjects as one matrix. `rows`, if given, resamples the subjects."""

    panels: tuple[Panel, ...]
    rows: np.ndarray | None = None

    def __len__(self) -> int:
        return self.panels[0].shape[0] if self.rows is None else len(self.rows)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), sum(panel.shape[1] for panel in self.panels)

    def read(self, index: slice | np.ndarray) -> np.ndarray:
        """Those columns as float32. It may be a view."""
        if len(self.panels) == 1:
            values = self.panels[0].read(index)
        else:
            wanted, start = np.arange(self.shape[1])[index], 0
            values = np.empty((self.panels[0].shape[0], len(wanted)), np.float32)
            for panel in self.panels:
                inside = (wanted >= start) & (wanted < start + panel.shape[1])
                if inside.all():
                    values = panel.read(wanted - start)
                elif inside.any():
                    values[:, inside] = panel.read(wanted[inside] - start)
                start += panel.shape[1]
        return values if self.rows is None else values[self.rows]

    def part(self, span: slice) -> "SideBySide":
        """The matrix on a range of its columns."""
        wanted, start, panels = np.arange(self.shape[1])[span], 0, []
        for panel in self.panels:
            if len(inside := wanted[(wanted >= start) & (wanted < start + panel.shape[1])]):
                panels.append(panel.narrowed(inside - start))
            start += panel.shape[1]
        return replace(self, panels=tuple(panels))

    def take(self, rows: np.ndarray) -> "SideBySide":
        """The matrix on those rows. Ranks and imputed values are of all subjects, so those panels are read whole."""
        if all(panel.fills is None and panel.transform.name != "rank_normal" for panel in self.panels):
            centres = [None if panel.row_centre is None else panel.row_centre[rows] for panel in self.panels]
            pairs = zip(self.panels, centres, strict=True)
            return SideBySide(
                tuple(replace(panel, rows=panel.rows[rows], row_centre=centre) for panel, centre in pairs)
            )
        return replace(self, rows=np.arange(len(self))[rows] if self.rows is None else self.rows[rows])
