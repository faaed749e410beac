"""GEO series matrices: the samples' characteristics, and then the matrix."""

import itertools
from collections.abc import Iterator

from mediencoder.errors import InputError
from mediencoder.io.delimited import read_delimited
from mediencoder.io.layout import lead
from mediencoder.io.request import Format, Request
from mediencoder.io.streams import Line
from mediencoder.io.table import Table

_BEGINNINGS = (b"!series_matrix_table_begin", b"id_ref")
_ABOUT = (b"!series_", b"!sample_", b"!platform_")


def _samples(request: Request) -> Table:
    """The annotations, with a column for each characteristic."""
    lines = []
    for number, line in request.lines():
        if lead(line) in _BEGINNINGS:
            break
        if lead(line).startswith(b"!sample_"):
            lines.append((number, line))
    columns: dict[str, dict[int, str]] = {}
    separator = request.separator(lines) if lines else "\t"
    for _, line in lines:
        key, *cells = request.cells(line, separator)
        key = key[len("!Sample_") :].lower()
        for i, cell in enumerate(cells):
            name, colon, value = cell.partition(":") if key.startswith("characteristics") else (key, ":", cell)
            if colon and cell:
                columns.setdefault(name, {}).setdefault(i, value)
    if not (ids := columns.get("geo_accession")):
        raise InputError(
            f"{request.source} is a GEO file without a line that starts with !Sample_geo_accession, so it has no "
            "table of samples. Use the series matrix as it was downloaded."
        )
    return request.described([ids.get(i, "") for i in range(max(ids) + 1)], columns)


def _read(request: Request) -> Table:
    if request.annotations:
        return _samples(request)
    head = itertools.islice(request.lines(), 500)
    start = next((number for number, line in head if lead(line) in _BEGINNINGS), 0)

    def matrix() -> Iterator[Line]:
        return (line for line in request.lines() if line[0] >= start and not lead(line[1]).startswith(_ABOUT))

    return read_delimited(request, matrix)


GEO = Format("GEO", _read, first_lines=rb"^!(series_(?!matrix_table_end)|sample_)")
