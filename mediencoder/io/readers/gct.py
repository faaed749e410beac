"""GCT 1.2 and 1.3: features in rows, below two lines that say how many rows and columns are annotations."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from mediencoder.errors import InputError, Notice
from mediencoder.io.cells import as_id
from mediencoder.io.delimited import read_delimited
from mediencoder.io.layout import lead
from mediencoder.io.request import Format, Request
from mediencoder.io.streams import Line
from mediencoder.io.table import Table
from mediencoder.wording.phrases import some

_NULL = "-666"
"""What version 1.3 writes for an annotation that is missing."""


def _sizes(lines: Iterator[Line], source: str) -> tuple[int, int, int, int]:
    """The numbers of features, of samples, of annotation columns and of annotation rows."""
    next(line for _, line in lines if re.search(rb"#1\.[23]", line))
    sizes = [int(size) for size in re.findall(rb"\d+", next(lines, (0, b""))[1])[:5]]
    if len(sizes) not in (2, 4):
        raise InputError(f"{source} is a GCT file, whose second line must hold 2 or 4 sizes. Export it again.")
    features, samples, columns, rows = [*sizes, 1, 0][:4]
    return features, samples, columns, rows


def _read(request: Request) -> Table:
    source = request.source
    lines = (line for line in request.lines() if line[1].strip(b' \t,;"'))
    features, samples, columns, rows = _sizes(lines, source)
    head = list(itertools.islice(lines, rows + 10))
    if not head:
        raise InputError(f"{source} has no data rows. Export it again.")
    separator = request.separator(head)
    split = [request.cells(line, separator) for _, line in head]
    filled = [sum(map(bool, cells)) for cells in split]
    at = next((i for i, count in enumerate(filled) if count > 0.6 * max(filled) and lead(head[i][1])[:2] != b"# "), 0)
    names, about = split[at], [i for i in range(at + 1, len(head)) if split[i][0]][:rows]
    if request.annotations and about:
        described = {split[i][0]: dict(enumerate(split[i][1 + columns :])) for i in about}
        nulls = [name for name, cells in described.items() if _NULL in map(as_id, cells.values())]
        for key in nulls:
            described[key] = {i: "" if as_id(cell) == _NULL else cell for i, cell in described[key].items()}
        table = request.described(names[1 + columns :], described)
        if nulls:
            message = f"In {source}, {_NULL} counts as missing, as in any GCT file. It is in {some(nulls)}."
            table.notices.append(Notice("missing_markers", message))
        return table
    left_out = {head[i][0] for i in about}

    def matrix() -> Iterator[Line]:
        return (line for line in request.lines() if line[0] >= head[at][0] and line[0] not in left_out)

    table = read_delimited(request, matrix, also_text=names[: 1 + columns], header_first=True)
    last = len(table.names) - 1
    names_last = len(set(table.text.get(last, ()))) == len(table) and np.isnan(table.values[:, last]).all()
    if names_last and 0 not in table.stray:
        raise InputError(f"{source} is a GCT file with its features' names in the last column. Put them first.")
    found = int((table.cells(0) != "").sum()), sum(map(bool, table.names[1 + columns :]))
    if found != (features, samples):
        message = (
            f"{source} declares {features:,} features and {samples:,} samples, and holds {found[0]:,} and "
            f"{found[1]:,}. If it was cut short or edited, check that its second line still counts the annotations."
        )
        table.notices.append(Notice("size_differs", message))
    ids = table.cells(0)
    stated = [getattr(request.options, key, None) for key in ("name_column", "id")]
    name = next((j for j in map(table.find, filter(None, stated)) if j is not None and j <= columns), 0)
    table = table.named_by(name, start=1 + columns)
    if name:  # a feature without that annotation keeps its id
        table.text[0] = np.where(np.isin(table.ids(0), [_NULL, ""]), ids, table.cells(0))
    table.leave_out("annotation row", [split[i][0] for i in about])
    if rows or columns != 1:  # every GCT 1.2 file has its Description
        table.leave_out("annotation column", [names[j] for j in range(1 + columns) if j != name])
    return table


GCT = Format("GCT", _read, first_lines=rb"^#1\.[23][\t ,;]*\n\d+[\t ,;]+\d+[\t ,;\d]*$")
