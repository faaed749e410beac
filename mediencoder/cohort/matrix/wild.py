"""Naming wild cells and codes for missing. One of them can hold nearly all of a column's variance, and so erase it.

A block is not read again for this. Each column's range, which cleaning found, is set against a sample of its rows, and
only the columns that reach too far are read whole.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mediencoder.cohort.matrix.cleaning import Cleaned
from mediencoder.cohort.matrix.links import doubly_linked, link_scores
from mediencoder.cohort.matrix.outliers import Outliers, outliers
from mediencoder.cohort.matrix.panel import SLAB_CELLS, Panel, slabs, spaced
from mediencoder.cohort.matrix.pieces import NARROW
from mediencoder.cohort.matrix.sentinels import is_usual, sentinels
from mediencoder.cohort.matrix.transforms import Transform
from mediencoder.cohort.missing.known import Known
from mediencoder.cohort.roles.column import Column
from mediencoder.errors import Notice
from mediencoder.io.cells import spelled
from mediencoder.wording.phrases import counted, some

_MOST_READ = 500
_SPIKY_COLUMNS, _MODERATE_RATIO = 10, 8
"""With moderate outliers in so many columns and rows, spikes are in a block's nature, as in methylation arrays."""
_DETAILED, _MOST_CODINGS = 3, 8


@dataclass(frozen=True)
class Wild:
    """Cells of one column that don't belong with the others."""

    column: Column
    subjects: np.ndarray
    """The worst first."""
    values: np.ndarray
    """The whole column, as it was read."""

    @property
    def codes(self) -> tuple[str, ...]:
        return tuple(map(spelled, np.unique(self.values[self.subjects])))

    @property
    def repeats(self) -> bool:
        """Whether several cells hold one value, as a code would and slips wouldn't."""
        return len(self.subjects) > 2 and len(self.codes) == 1

    def places(self, ids: np.ndarray | None, most: int = 3) -> str:
        """The first few cells, each with its value and row."""
        table, cells = self.column.table, []
        for subject in self.subjects[:most]:
            row = int(self.column.rows[subject])
            name = str(row + 1 if ids is None or table.labels is not None else ids[subject])
            who = "" if name == str(row + 1) else f" (subject {name!r})"
            cells.append(f"{self.values[subject]:.7g} in {table.row_name(row)}{who}")
        return ", ".join(cells) + (f" and {len(self.subjects) - most:,} more" if len(self.subjects) > most else "")

    @property
    def others(self) -> str:
        rest = np.delete(self.values, self.subjects)
        return f"{np.nanmin(rest):.4g} to {np.nanmax(rest):.4g}"


def coded(column: Column, values: np.ndarray, fewest: int = 1, zero: bool = True) -> Wild | None:
    """The column's cells that hold a code for missing, if it has any."""
    subjects = np.flatnonzero(np.isin(values, sentinels(values, fewest, zero)))
    return Wild(column, subjects, values) if 0 < len(subjects) < np.isfinite(values).sum() else None


def codes_notice(found: Sequence[Wild], cure: str, ids: np.ndarray | None) -> Notice:
    """The warning for columns that have the same codes."""
    first, more = found[0], [wild.column.name for wild in found[1:]]
    also = f" Such values are in {some(more)} too." if more else ""
    return Notice(
        "missing_codes",
        f"{first.column.where} has {some(first.codes, 12)} in {counted(len(first.subjects), 'row')}, apart from its "
        f"other values ({first.others}): {first.places(ids)}.{also} That was read as an amount. If it is a code for "
        f"missing, {cure}.",
    )


def cells_notice(found: Sequence[Wild], cure: str, ids: np.ndarray | None) -> Notice:
    """The warning for columns with outliers."""
    each = [
        f"{wild.column.where} has {wild.places(ids)}, far from its other values ({wild.others})."
        for wild in found[:_DETAILED]
    ]
    if more := [wild.column.name for wild in found[_DETAILED:]]:
        each.append(f"There are such cells in {some(more, 10)} too.")
    return Notice(
        "missing_codes",
        f"{' '.join(each)} A few such cells can outweigh all the rest of a column, and hide what it does. If they are "
        f"mistakes, such as a lost decimal point or another unit, {cure}.",
    )


def _reach(panel: Panel, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """How far each column's range goes beyond the middle three quarters of some of its rows, in units of those."""
    rows = spaced(panel.shape[0], int(np.clip(panel.shape[0] // 32, 48, 1000)))
    sample = replace(
        panel, rows=panel.rows[rows], row_centre=None if panel.row_centre is None else panel.row_centre[rows]
    )
    reach = np.zeros(len(low))
    for slab in slabs(4 * len(rows), len(low)):
        ordered = np.sort(sample.transformed(slab).T.astype(float, order="C"), axis=1)
        last = np.maximum((~np.isnan(ordered)).sum(axis=1, keepdims=True) - 1, 0)
        least, lower, upper, most = np.take_along_axis(
            ordered, np.hstack([0 * last, last // 8, last - last // 8, last]), 1
        ).T
        # A column that is mostly one value is measured by its whole sample.
        width = np.where(upper > lower, upper - lower, np.where(most > least, most - least, np.inf))
        reach[slab] = np.fmax(high[slab] - upper, lower - low[slab]) / width
    return np.nan_to_num(reach)


def _worth_reading(part: Cleaned, panel: Panel) -> np.ndarray:
    """The kept columns that may hold wild cells: all of a narrow piece, and else a bounded number."""
    numeric, (n, width) = part.kept.level == 0, panel.shape
    if width <= 2 * NARROW and n * width <= 4 * SLAB_CELLS:
        return np.flatnonzero(numeric)
    (low, high), most = part.raw_range, int(np.clip(SLAB_CELLS // n, 24, _MOST_READ))
    reach = _reach(panel, *(part.raw_range if panel.transform.name is None else part.range)) * numeric
    order = np.argsort(-reach, kind="stable")
    far = order[reach[order] > 1.5]
    # Answers such as -1 and -3 lie close to the amounts, so they are known by being whole.
    ends = numeric & (is_usual(low) | is_usual(high) | ((low <= 0) & (low % 1 == 0) & (high > -low)))
    likeliest = order[ends[order]]
    likeliest = likeliest[np.argsort(~((low < 0) | (is_usual(high) & (high > 9)))[likeliest], kind="stable")]
    # The columns from all along `far` show whether spikes are usual in this block.
    return np.unique(np.concatenate([far[:most], far[spaced(len(far), most // 4)], likeliest[:most]]))


def _erased(values: np.ndarray, found: Outliers, known: Known) -> np.ndarray:
    """The column's link scores without its outliers, or zeros if they take little from it."""
    without = values.astype(float)
    without[found.rows] = np.nan
    matters = np.nanvar(without) < 0.9 * np.nanvar(values, dtype=float)
    return link_scores(without[:, None], known)[:, 0] * matters


def _telling(spikes: list[Outliers], scores: np.ndarray, width: int) -> list[int]:
    """Which columns' outliers to name: those beyond doubt, and the suspect ones that hide both links. Worst first."""
    ratios = np.array([each.ratio for each in spikes])
    moderate = {int(each.rows[0]) for each in spikes if each.ratio < _MODERATE_RATIO}
    bar = 4 * np.sort(ratios)[-_SPIKY_COLUMNS] if len(moderate) >= _SPIKY_COLUMNS else 0
    linked = doubly_linked(scores, 0.05)
    named = [
        k
        for k, each in enumerate(spikes)
        if (each.flagrant(width) and each.ratio >= bar) or (linked[k] and each.suspect and each.ratio >= bar / 2)
    ]
    return sorted(named, key=lambda k: (not linked[k], -ratios[k]))


def _merged(codings: dict[tuple[str, ...], list[Wild]]) -> list[list[Wild]]:
    """The columns in groups, each led by a column that has all the codes of the others. The largest come first."""
    groups: dict[tuple[str, ...], list[Wild]] = {}
    for codes in sorted(codings, key=len, reverse=True):
        groups.setdefault(next((other for other in groups if set(codes) <= set(other)), codes), []).extend(
            codings[codes]
        )
    return sorted(groups.values(), key=len, reverse=True)[:_MOST_CODINGS]


def _cure_of_codes(found: Sequence[Wild]) -> str:
    listed = f"missing_values: [{', '.join(found[0].codes)}]"
    if len(found) > 1:
        return (
            f"add `{listed}` to the entry that names those columns, beside `columns` or `file`; in Python, make it NaN"
        )
    return (
        f"write its role as `{{columns: {found[0].column.name}, {listed}}}`, or put that key beside its block's own "
        "`file`; in Python, make it NaN"
    )


def _at_the_floor(values: np.ndarray, found: Outliers, ends: np.ndarray) -> bool:
    """Whether outliers lie at a floor to which many of the block's columns drop, as undetected values do."""
    cells, least = values[found.rows], np.nanmin(np.delete(values, found.rows))
    if cells.max() > least or (len(cells) > 1 and cells.min() == cells.max() != 0):
        return False
    gap = least - cells.max()
    alike = (np.abs(ends[0] - cells.min()) < gap / 4) & (ends[1] > least - gap / 2)
    return bool(alike.sum() >= max(2, len(alike) / 8))


def _placed_by_design(stored: np.ndarray, transform: str | None) -> np.ndarray:
    """A mask of the cells that were filled in below detection, or lie on the edge of the transform's domain."""
    return np.isnan(stored) | ((stored == 0) & bool(transform)) | ((stored == 1) & (transform == "logit"))


def wild_cells(part: Cleaned, role: str, known: Known) -> Iterator[Notice]:
    """The warnings about a piece's codes for missing, and about its outliers on the scale that is analysed."""
    piece, kept = part.piece, part.kept
    ranks = piece.transform == "rank_normal"
    panel = replace(kept.panel, transform=Transform()) if ranks else kept.panel
    assayed = role == "mediators" or len(piece.columns) > 2 * NARROW
    chosen, with_codes = _worth_reading(part, panel), []
    spikes, cells, scores = [], [], [np.empty((2, 0))]
    for slab in slabs(panel.shape[0], len(chosen)):
        raw, analysed = (np.ascontiguousarray(read(chosen[slab]).T) for read in (panel.raw, panel.transformed))
        for j, stored, transformed in zip(chosen[slab], raw, analysed, strict=True):
            column = Column(piece.table, int(piece.columns[kept.origin[j]]), piece.rows)
            values = np.where(_placed_by_design(stored, piece.transform), np.nan, transformed)
            if wild := coded(column, stored, 5 if assayed else 1, zero=not (assayed or piece.transform)):
                with_codes.append(wild)
                values[wild.subjects] = np.nan
                stored = np.where(np.isnan(values), np.nan, stored)
            found = None if ranks else outliers(values)
            if found and not (assayed and _at_the_floor(values, found, part.range)):
                spikes.append(found)
                cells.append(Wild(column, found.rows, stored))
                scores.append(_erased(values, found, known)[:, None])
    named = [cells[k] for k in _telling(spikes, np.hstack(scores), panel.shape[1])]
    codings: dict[tuple[str, ...], list[Wild]] = {}
    for wild in with_codes + [wild for wild in named if wild.repeats]:
        codings.setdefault(wild.codes, []).append(wild)
    for alike in _merged(codings):
        yield codes_notice(alike, _cure_of_codes(alike), known.ids)
    if single := [wild for wild in named if not wild.repeats]:
        cure = (
            "correct them, or leave them empty to have them imputed (in Python, NaN). If they are real, give those "
            "columns `transform: rank_normal` (in Python, pass the normal scores of their ranks)"
        )
        yield cells_notice(single, cure, known.ids)
