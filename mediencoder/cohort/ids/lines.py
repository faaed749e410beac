"""Which row or column at the top of a sheet has the subjects' ids, before it is known where the sheet's names are."""

import re
from dataclasses import dataclass

import numpy as np

from mediencoder.cohort.ids.embedded import by_search
from mediencoder.cohort.ids.matching import as_they_stand, numbered
from mediencoder.config.files import Source
from mediencoder.errors import InputError
from mediencoder.io.table import as_ids, loose
from mediencoder.wording.phrases import some

_SEARCHED = 60
"""The ids are looked for in this many rows from the top, and columns from each side."""
_OF_IDS = re.compile(r"(?i)(?!.*(order|index|volume|plate|batch))(.*(id\b|identif|name).*|sample|subject|patient)")
_FRACTION = re.compile(r"-?\d*[.,]\d+")


@dataclass(frozen=True)
class IdLine:
    """A row or a column of cells, read as ids."""

    is_row: bool
    position: int
    ids: np.ndarray
    subjects: np.ndarray
    """The positions along it that hold a subject's id."""
    labels: list[str]
    """The text before the first of those."""

    def is_labelled(self, name: str | None) -> bool:
        return name is not None and loose(name) in map(loose, self.labels)

    def agrees(self, other: "IdLine") -> bool:
        if self.is_row != other.is_row:
            return False
        both = np.intersect1d(self.subjects, other.subjects)
        return bool((self.ids[both] == other.ids[both]).all())


def _line(is_row: bool, position: int, cells: np.ndarray, wanted: set[str], pattern: str | None) -> IdLine | None:
    """The cells as ids, if enough of them are subjects and few of those repeat."""
    sample = cells[:: 1 + len(cells) // 200]
    if len(set(sample)) < len(sample) / 3 or sum(bool(_FRACTION.fullmatch(c)) for c in sample) > len(sample) / 2:
        return None
    names = as_ids(cells)
    found, enough = as_they_stand(names, wanted, pattern), max(min(len(wanted), len(cells)) / 4, 2)
    if found.count(wanted) > 2 and not all(map(str.isdecimal, wanted)):
        enough = 2  # whole ids with letters don't match by chance, however many other samples there are
    elif found.count(wanted) <= enough and not pattern:
        found = by_search(names, wanted)
    subjects = np.array([i for i, name in enumerate(found.ids) if name in wanted], np.intp)
    if found.count(wanted) <= max(enough, 0.8 * len(subjects)):
        return None
    return IdLine(is_row, position, found.ids, subjects, [cell for cell in cells[: subjects[0]] if cell])


def find_id_line(grid: np.ndarray, wanted: set[str], source: Source, id_name: str | None, where: str) -> IdLine | None:
    """The line of a `grid` of text that has the ids `wanted`, if any does."""
    height, width = grid.shape
    rows = range(min(height - 1, _SEARCHED) if source.features_in != "columns" else 0)
    columns = [j for j in range(width) if min(j, width - 1 - j) < _SEARCHED and source.features_in != "rows"]
    tried = [(True, i, grid[i, :]) for i in rows] + [(False, j, grid[:, j]) for j in columns]
    lines = [line for is_row, at, cells in tried if (line := _line(is_row, at, cells, wanted, source.id_pattern))]
    if stated := [line for line in lines if line.is_labelled(source.id)]:
        return stated[0]
    if source.id:  # it may still name the column of the features
        lines = [line for line in lines if line.is_row]
    if numbered(wanted):  # any order of runs or of compounds holds such ids by chance
        lines = [line for line in lines if line.is_labelled(id_name) or any(map(_OF_IDS.fullmatch, line.labels))]
    lines.sort(key=lambda line: -len(line.subjects))
    lines = [line for line in lines if len(line.subjects) > len(lines[0].subjects) / 2]
    if all(line.agrees(lines[0]) for line in lines):
        return next(iter(lines), None)
    labels = [line.labels[-1] for line in lines if line.labels]
    if len(set(labels)) < len(lines) or (lines[0].position == 0 and len({line.is_row for line in lines}) > 1):
        return None
    raise InputError(
        f"{where} has the subjects' ids in different orders at {some(labels)}. Name the right one with `id`."
    )
