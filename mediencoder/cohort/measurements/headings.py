"""The names and the first data row of a sheet that has banners and rows of annotations above its numbers.

Labs lay these out in many ways, so no layout is known here. The subjects' ids show where the measurements are, and
what stands above them is sorted into names and annotations.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from mediencoder.cohort.ids.lines import IdLine, find_id_line
from mediencoder.cohort.measurements.turning import shape_of
from mediencoder.config.files import Source
from mediencoder.io.request import Heading

_NUMBER = re.compile(r"[-+−(<> ]*[\d.,]*\d[\d.,' ]*([eE][-+]?\d+)?[)%]?")
_OF_FEATURES = re.compile(r"(?i).*(name|compound|metabolite|biochemical|analyte|feature|protein|gene|probe|\bid\b).*")


@dataclass(frozen=True)
class Framed:
    """How to read a sheet again."""

    heading: Heading
    source: Source
    """With the keys that its new names call for."""
    passed_over: list[str]
    """The first cell of each row above the data, but for the row of names."""
    undescribed: list[int] = field(default_factory=list)
    """Columns beside the features, about which the rows of annotations say nothing."""


class _Grid:
    """The first rows of a sheet, and which cells hold numbers and words."""

    def __init__(self, rows: list[list[str]]) -> None:
        width = max(map(len, rows))
        self.cells = np.array([row + [""] * (width - len(row)) for row in rows], object)
        self.filled = self.cells != ""
        self.number = np.array([[bool(_NUMBER.fullmatch(cell)) for cell in row] for row in self.cells], bool)
        self.word = self.filled & ~self.number

    def leads(self, rows: int, but: int) -> list[str]:
        return [self.cells[i, self.filled[i].argmax()] for i in range(rows) if i != but]


def _undescribed(grid: _Grid, above: list[int], measured: np.ndarray, column: int) -> list[int]:
    """The columns of numbers that lie outside all that the rows `above` give a class, a unit or an accession."""
    dense = [i for i in above if grid.filled[i, measured].mean() > 0.5]
    described = [i for i in dense if grid.word[i, measured].mean() > 0.5]
    if not described:
        return []
    span = measured[grid.filled[described][:, measured].any(axis=0)]
    first = span[0]
    # A row of limits starts with its label, which stands in the last column about the samples.
    if any(grid.word[i, first] and grid.number[i, span[1:]].sum() > len(span) / 2 for i in dense):
        first += 1
    # One row, of units say, may well leave a true feature blank. Then only what precedes a column of text is doubted.
    if len(described) == 1:
        return [int(j) for j in measured if j < min(first, column)]
    return [int(j) for j in measured if not first <= j <= span[-1]]


def _subjects_in_rows(
    grid: _Grid, line: IdLine, wanted: Collection[str], source: Source, id_name: str | None
) -> Framed | None:
    column, start = line.position, int(line.subjects[0])
    numbers, words = grid.number[line.subjects].sum(axis=0), grid.word[line.subjects].sum(axis=0)
    measured = np.setdiff1d(np.flatnonzero(numbers > words), [column])
    if not start or not len(measured):
        return None
    stated = {name.casefold() for name in (source.id, id_name) if name}

    def is_sample(i: int) -> bool:
        named = grid.filled[i, column] and grid.cells[i, column].casefold() not in stated
        return bool(named and grid.number[i, measured].sum() >= max(grid.word[i, measured].sum(), 1))

    def distinct(i: int) -> int:
        return len(set(grid.cells[i, measured]) - {""})

    first = start
    while start > 1 and is_sample(start - 1):
        start -= 1
    if start < first and max(map(distinct, range(start))) <= len(measured) / 2:  # the names are numbers, as masses are
        start += 1
    most = max(map(distinct, range(start)))
    naming = [i for i in range(start) if distinct(i) >= 0.7 * most] if source.skip is None else [0]

    def fitness(i: int) -> tuple[bool, ...]:
        label = grid.cells[i, column]
        return label.casefold() in stated, bool(label), bool(grid.word[i, measured].mean() > 0.5)

    header = max(naming, key=fitness)
    names = grid.cells[header].copy()
    for i in naming:
        names = np.where((names == "") & grid.word[i], grid.cells[i], names)
    if source.skip is not None:  # the rows that name the figures after the features may have been skipped
        last = np.flatnonzero(names != "").max(initial=0)
        names[measured[measured > last]] = [f"Unnamed: {j}" for j in measured if j > last]
    passed = grid.leads(start, but=header)
    if column and passed and not source.id:
        names[column] = names[column] or "id"
        source = source.model_copy(update={"id": names[column]})
    undescribed = _undescribed(grid, [i for i in range(start) if i != header], measured, column)
    return Framed(Heading(list(names), start, wanted), source, passed, undescribed)


def _features_header(grid: _Grid, line: IdLine, left: int) -> int:
    """The row that names the first `left` columns, which are about the features. It may be the row of the ids."""
    words = grid.word[: line.position + 30, :left].sum(axis=1)
    for i in np.flatnonzero(words > max(words[line.position], 1)).tolist():
        if i < line.position and words[i] > left / 2:
            return i
        if i > line.position:
            over_numbers = grid.word[i, :left] & (grid.number[i + 1 : i + 6, :left].sum(axis=0) > 2)
            groups = len(set(grid.cells[i, line.subjects])) <= 12 and any(
                map(_OF_FEATURES.fullmatch, (c for c in grid.cells[i, :left] if not re.search(r"\d", c)))
            )
            if grid.number[i, line.subjects].mean() < 0.5 or over_numbers.any() or groups:
                return i if words[i] > left / 2 else line.position
            break
    return line.position


def _subjects_in_columns(grid: _Grid, line: IdLine, source: Source) -> Framed | None:
    row, left = line.position, int(line.subjects[0])
    # Pools and others' samples may come first. In a row that starts blank, the label marks where the samples start.
    label, shapes = int(grid.filled[row].argmax()), set(map(shape_of, grid.cells[row, line.subjects]))
    while left > 1 and shape_of(grid.cells[row, left - 1]) in shapes:
        left -= 1
    cornered = 0 < label < left and not grid.number[row + 1 :, label].mean() > 0.9
    if cornered and label > 1:
        left = label + 1
    if not left:
        return None
    header = _features_header(grid, line, left)
    start = max(header, row) + 1
    # Rows about the samples have only a label, in the last column about the features.
    only_label = grid.filled[:, left - 1] & ~grid.filled[:, : left - 1].any(axis=1)
    run = start + int(np.argmin(only_label[start:]))
    below = set(map(shape_of, grid.cells[run:, left - 1]))
    unlike = below.isdisjoint(map(shape_of, grid.cells[start:run, left - 1]))
    if (left > 2 or (left == 2 and cornered)) and unlike and not only_label[run:].any():
        start = run
    names = np.concatenate([grid.cells[header, :left], grid.cells[row, left:]])
    after = (np.arange(len(names)) > line.subjects[-1]) & (names == "")
    names[after] = grid.cells[header, after]
    if line.is_labelled(source.id) and (header != row or cornered):
        source = source.model_copy(update={"id": None})
    passed = [lead for lead in grid.leads(start, but=row) if header == row or lead not in names[:left]]
    return Framed(Heading(list(names), start), source, passed)


def framed(rows: list[list[str]], wanted: set[str], source: Source, id_name: str | None, where: str) -> Framed | None:
    """How to read a sheet whose first `rows` these are, or None if they don't hold the ids `wanted`."""
    if len(rows) < 2:
        return None
    grid = _Grid(rows)
    if (line := find_id_line(grid.cells, wanted, source, id_name, where)) is None:
        return None
    if line.is_row:
        return _subjects_in_columns(grid, line, source)
    return _subjects_in_rows(grid, line, wanted, source, id_name)
