"""QIIME 2 metadata: a row that starts with # is a comment or a directive, and a row may leave out its last cells."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from mediencoder.errors import Notice
from mediencoder.io.delimited import read_delimited
from mediencoder.io.layout import fields, lead
from mediencoder.io.request import Format, Request
from mediencoder.io.streams import Line
from mediencoder.io.table import Table
from mediencoder.wording.phrases import counted, some

_ID = rb"id|(?:sample|feature)[ -]?id|#sample ?id|sample_name"
"""The names that the format allows its first column, but for `#OTU ID`, which also heads a table of counts."""
_INSDC = ("not applicable", "missing", "not collected", "not provided", "restricted access")


def _is_directive(line: bytes) -> bool:
    return b"#q2:" in line.lower()


def _is_comment(line: bytes) -> bool:
    return lead(line).startswith(b"#")


def _header(head: list[Line]) -> Line | None:
    """The line of names: the last one above a directive, or else the first that isn't a comment."""
    at = next((i for i, (_, line) in enumerate(head) if _is_directive(line)), None)
    found = [line for line in head[:at] if not _is_comment(line[1]) or re.fullmatch(rb"#\w* ?id", lead(line[1]))]
    return None if not found else found[0 if at is None else -1]


def _blank_insdc_terms(table: Table, columns: list[int]) -> Table:
    for j in (j for j in columns if j in table.text):
        if (terms := np.isin(table.text[j], _INSDC)).any():
            message = f"In {table.where(j)}, these count as missing: {some(sorted(set(table.text[j][terms])))}."
            table.notices.append(Notice("missing_markers", message))
            table.text[j] = np.where(terms, "", table.text[j])
            if j in table.stray and terms[table.stray[j][0]]:
                row = int((table.text[j] != "").argmax())
                table.stray[j] = row, table.text[j][row]
    return table


def _read(request: Request) -> Table:
    head = [line for line in itertools.islice(request.lines(), 200) if line[1].strip(b' \t,;"')]
    directives = [line for line in head if _is_directive(line[1])]
    if (header := _header(head)) is None or (request.options.skip is not None and not directives):
        return read_delimited(request)
    separator = request.separator([header, *directives[:1]])
    names = request.cells(header[1], separator)

    def declared(directive: bytes, value: str) -> list[str]:
        cells = next((request.cells(line, separator) for _, line in directives if directive in line.lower()), [])
        return [name for name, cell in zip(names, cells, strict=False) if cell.casefold() == value]

    categories, insdc = declared(b"#q2:types", "categorical"), declared(b"#q2:missing", "insdc:missing")
    comments: dict[int, str] = {}
    short: dict[int, str] = {}

    def rows() -> Iterator[Line]:
        yield header
        for number, line in request.lines():
            if number <= header[0] or _is_directive(line) or not line.strip():
                continue
            if not _is_comment(line) and line.count(separator.encode()) >= len(names) - 1:
                yield number, line
                continue
            cells = fields(request.decode(line), separator)
            if _is_comment(line):
                comments[number] = cells[0]
            elif len(cells) < len(names) and line.count(b'"') % 2 == 0:
                short[number] = cells[0]
                yield number, line + separator.encode() * (len(names) - len(cells))
            else:
                yield number, line

    table = read_delimited(request, rows, also_text=categories + insdc, header_first=True)
    table.factors.update(j for j in map(table.find, categories) if j is not None)
    table.leave_out("comment row", list(comments.values()))
    if short:
        message = (
            f"{table.source} has {counted(len(short), 'row')} with fewer cells than names: {some(short.values())}. "
            "As in QIIME 2, their last columns count as missing. If the file was cut short, copy it again."
        )
        table.notices.append(Notice("missing_markers", message))
    return _blank_insdc_terms(table, [j for j in map(table.find, insdc) if j is not None])


# Without a directive, it takes a first column that is named as the format asks, and then a mark that no plain table
# with such a column would have: a hyphen or # in that name, or a comment.
_FIRST_LINES = (
    rb"(^|[\t,;])#q2:(types|missing)\b",
    rb"\A(#.*\n)*(#sample ?id|(sample|feature)-id)\t",
    rb"\A(#.*\n)+(%b)\t" % _ID,
    rb"\A(%b)\t.*\n([^#\n].*\n)*#(?![\d#]|n/a|null!|ref!|value!)" % _ID,
)
QIIME = Format("QIIME 2", _read, first_lines=b"|".join(_FIRST_LINES))
