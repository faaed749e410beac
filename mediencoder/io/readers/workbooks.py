"""Reading a sheet of an Excel or OpenDocument workbook."""

import contextlib
import fnmatch
import functools
import re
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mediencoder.config.files import Reading
from mediencoder.errors import InputError, Notice
from mediencoder.io import limits
from mediencoder.io.cells import Notation, decimal_mark, spelled, tidy
from mediencoder.io.extras import library
from mediencoder.io.layout import SAMPLE_ROWS, column_names, find_header
from mediencoder.io.request import Format, Request
from mediencoder.io.table import Table
from mediencoder.wording.phrases import some


def is_workbook(path: Path) -> bool:
    """Whether a zip archive is a workbook."""
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return not {"xl/workbook.xml", "[Content_Types].xml", "content.xml"}.isdisjoint(archive.namelist())
    return False


def _check_size(path: Path) -> None:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            expanded = sum(member.file_size for member in archive.infolist())
            for name in fnmatch.filter(archive.namelist(), "xl/worksheets/*.xml"):
                # A sheet is held as a full rectangle, however few of its cells are filled.
                with archive.open(name) as sheet:
                    corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', sheet.read(4096))
                if corner:
                    width = functools.reduce(lambda total, letter: 26 * total + letter - 64, corner[1], 0)
                    limits.check_memory(
                        64 * width * int(corner[2]), f"{path.name}, filled up to {corner[1].decode()}{int(corner[2])},"
                    )
        limits.check_expansion(expanded, path.stat().st_size, path.name)
        limits.check_memory(4 * expanded, path.name)


def _choose_sheet(path: Path, options: Reading, as_text: Collection[str]) -> tuple[Any, bool]:
    """The sheet that is named, or the one with the columns `as_text`, and whether there were others."""
    # Given a path, calamine would go by its ending.
    with path.open("rb") as file, library("python_calamine", path).CalamineWorkbook.from_filelike(file) as book:
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise InputError(f"{path.name} has no sheet {options.sheet!r}. Its sheets are {some(book.sheet_names)}.")
        sheets = [book.get_sheet_by_name(name) for name in ([options.sheet] if options.sheet else book.sheet_names)]
    sheets = [sheet for sheet in sheets if sheet.height > 1] or sheets[:1]
    tables = [sheet for sheet in sheets if sheet.width > 1] or sheets
    if len(tables) > 1:
        wanted = {name.casefold() for name in as_text}
        found = [wanted & {tidy(spelled(c)).casefold() for r in s.to_python(nrows=20) for c in r} for s in tables]
        best = [sheet for sheet, names in zip(tables, found, strict=True) if len(names) == max(map(len, found))]
        if len(best) > 1:
            raise InputError(f"{path.name} has the sheets {some([s.name for s in best])}. Choose one with `sheet`.")
        tables = best
    return tables[0], len(sheets) > 1


def _rows(request: Request) -> tuple[list[list[Any]], list[Notice]]:
    """The rows after `skip` that aren't blank, and a notice if their sheet is one of several."""
    path, options, as_text = request.path, request.options, request.as_text
    _check_size(path)
    sheet, among_others = _choose_sheet(path, options, as_text)
    stored = sheet.to_python(skip_empty_area=options.skip is None)[options.skip :]
    stored = [row for row in stored if any(tidy(spelled(cell)) for cell in row)]
    if not stored:
        raise InputError(f"{path.name} is empty. Export it again.")
    message = f"{path.name} has several sheets, and {sheet.name!r} was read. Choose another with `sheet`."
    return stored, [Notice("sheet_chosen", message)] * among_others


def top_rows(request: Request) -> Iterator[list[str]]:
    """The cells of each row, as text."""
    return ([tidy(spelled(cell)) for cell in row] for row in _rows(request)[0])


def _read(request: Request) -> Table:
    path, options, heading = request.path, request.options, request.heading
    stored, notices = _rows(request)
    if heading:
        stored = [heading.names, *stored[heading.rows :]]
    sample = [[spelled(cell) for cell in row] for row in stored[:SAMPLE_ROWS]]
    typed = (cell for row in stored[:SAMPLE_ROWS] for cell in row if isinstance(cell, str))
    notation = Notation(options.decimal or decimal_mark(typed), options.missing_values)
    header = find_header(sample, notation) if options.skip is None and not heading else 0
    names = column_names(sample[header], sample[header + 1 :], path.name)
    table = Table(path.name, names, np.empty((len(stored) - header - 1, len(names))))
    for j, column in enumerate(zip(*stored[header + 1 :], strict=True)):
        if all(type(cell) is float for cell in column):
            table.values[:, j] = column
        else:
            point = notation.decimal or "."
            cells = [spelled(cell).replace(".", point) if type(cell) is float else spelled(cell) for cell in column]
            table.fill(j, cells, notation, keep=True)
    table.settle(notation)
    table.notices += notices
    return table


WORKBOOK = Format("Excel", _read, (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), rb"\xd0\xcf\x11\xe0")
