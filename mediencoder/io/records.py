"""The records of a text table, and what the first of them show."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mediencoder.errors import InputError
from mediencoder.io import limits
from mediencoder.io.cells import Notation, decimal_mark
from mediencoder.io.layout import SAMPLE_ROWS, column_names, fields, find_header, find_separator
from mediencoder.io.request import Request
from mediencoder.io.streams import Line

_SAMPLE_BYTES = 2**21
_OPEN_QUOTE = re.compile(rb'(?:^|[,;\t| ])"(?:[^"]|"")*+$')
_CLOSED_QUOTE = re.compile(rb'(?<![^,;\t| ])"(?:[^"]|"")*+"')

Lines = Callable[[], Iterable[Line]]
"""Gives the lines of a table, afresh at each call."""


@dataclass(frozen=True)
class Layout:
    """What the first lines show."""

    separator: str
    notation: Notation
    decimal_known: bool
    """Whether the decimal mark was stated, or proven by some cell."""
    header_line: int
    names: list[str]
    text: frozenset[int]
    """Columns seen to hold text."""


def records(given: Iterable[Line], source: str) -> Iterator[Line]:
    """Each record that isn't blank, with its line number. A quoted field may span lines."""
    lines = iter(given)
    for number, line in lines:
        if not line or line.startswith((b"```", b"!series_")):
            continue
        if line[:1] in b' \t,;"\0' and not line.strip(b' \t,;"\0'):
            continue
        for spanned in itertools.count():
            last = line.rfind(b'"') + 1
            if not (last and line.count(b'"', 0, last) % 2 and _OPEN_QUOTE.search(_CLOSED_QUOTE.sub(b"", line))):
                break
            if spanned > 200 or (following := next(lines, None)) is None:
                raise InputError(f"{source}, line {number}: a quotation mark is never closed. Close or remove it.")
            line += b" " + following[1]
        yield number, line


def find_layout(request: Request, lines: Lines, header_first: bool) -> Layout:
    """The layout of a table. Unless `header_first`, titles and notes may come before the column names."""
    source, options, decode = request.source, request.options, request.decode
    sample: list[tuple[int, str]] = []
    size, separator = 0, options.separator
    for number, line in records(lines(), source):
        if len(line) > limits.MAX_SIDE:
            limits.check_shape(1, 1 + max(map(line.count, (separator or "\t;|,").encode())), source)
        if not sample and (stated := re.fullmatch(rb'"?sep=(.)"?[,;\t]*', line)):
            separator = separator or decode(stated[1])
            continue
        if re.match(rb"#(?!\d)", line) and len(sample) == 1 and not header_first and sample[0][1].startswith("#"):
            sample, size = [], 0  # of a run of comments, only the last can be the header
        sample.append((number, decode(line)))
        size += len(line)
        if len(sample) >= SAMPLE_ROWS or (size > _SAMPLE_BYTES and len(sample) >= 5):
            break
    if not sample:
        raise InputError(f"{source} is empty. Export it again.")
    separator = separator or find_separator([text for _, text in sample])
    rows = [fields(text, separator) for _, text in sample]
    below = (cell.strip() for row in rows[1:] for cell in row[:: 1 + len(row) // 100])
    decimal = proven = options.decimal or decimal_mark(below)
    if not decimal and separator == ";" and any(re.fullmatch(r"-?\d+,\d+", c) for row in rows for c in row[:400]):
        decimal = ","
    notation = Notation(decimal, options.missing_values, as_displayed=True)
    header = 0 if header_first else find_header(rows, notation)
    names = column_names(rows[header], rows[header + 1 :], source)
    cells = [cell for row in rows[header + 1 :] if len(row) >= len(names) for cell in row[: len(names)]]
    is_text = notation.numbers(pa.array(cells, pa.string()))[1].reshape(-1, len(names))
    text = np.flatnonzero(is_text.sum(axis=0) > len(is_text) / 4)
    fresh = replace(notation, markers=set(), negatives=set())  # one that has met nothing in the titles
    return Layout(separator, fresh, bool(proven), sample[header][0], names, frozenset(text.tolist()))
