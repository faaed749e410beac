"""QIIME 2 metadata, whose lines below the header may be comments or declare the columns' types."""

import itertools
from collections.abc import Iterator

from mediencoder.io.delimited import read_delimited
from mediencoder.io.layout import lead
from mediencoder.io.request import Format, Request
from mediencoder.io.streams import Line
from mediencoder.io.table import Table


def _read(request: Request) -> Table:
    head = [line for line in itertools.islice(request.lines(), 200) if line[1].strip(b' \t,;"')]
    at = next((i for i, (_, line) in enumerate(head) if b"#q2:" in line.lower()), 0)
    above = [line for line in head[:at] if not lead(line[1]).startswith(b"#") or lead(line[1]).endswith(b"id")]
    if not above:
        return read_delimited(request)
    separator = request.separator([above[-1], head[at]])
    names = request.cells(above[-1][1], separator)
    types = next((request.cells(line, separator) for _, line in head if b"#q2:types" in line.lower()), [])
    categories = [name for name, kind in zip(names, types, strict=False) if kind.casefold() == "categorical"]

    def rows() -> Iterator[Line]:
        yield above[-1]
        for number, line in request.lines():
            if number > above[-1][0] and not lead(line).startswith(b"#") and b"#q2:" not in line.lower():
                yield number, line

    table = read_delimited(request, rows, also_text=categories, header_first=True)
    table.factors.update(j for j in map(table.find, categories) if j is not None)
    return table


QIIME = Format("QIIME 2", _read, first_lines=rb"(^|[\t,;])#q2:(types|missing)\b")
