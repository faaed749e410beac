"""GEO series matrices: the samples' characteristics, and then the matrix."""

from collections.abc import Iterator

from mediencoder.io.delimited import read_delimited
from mediencoder.io.layout import lead
from mediencoder.io.request import Format, Request
from mediencoder.io.streams import Line
from mediencoder.io.table import Table

_ABOUT = (b"!series_", b"!sample_", b"!platform_")


def _samples(request: Request) -> Table | None:
    """The annotations, with a column for each characteristic."""
    lines = []
    for number, line in request.lines():
        if lead(line) in (b"!series_matrix_table_begin", b"id_ref"):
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
        return None
    return request.described([ids.get(i, "") for i in range(max(ids) + 1)], columns)


def _read(request: Request) -> Table:
    def matrix() -> Iterator[Line]:
        return ((number, line) for number, line in request.lines() if not lead(line).startswith(_ABOUT))

    samples = _samples(request) if request.annotations else None
    return read_delimited(request, matrix) if samples is None else samples


GEO = Format("GEO", _read, first_lines=rb"^!(series|sample)_")
