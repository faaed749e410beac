"""Finding the separator and the column names from the first lines of a file."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

from mediencoder.errors import InputError
from mediencoder.io.cells import Notation, tidy

SAMPLE_ROWS = 60
_LEAD = re.compile(rb'[ "]*([^\t;,"]{0,80})')


def lead(line: bytes) -> bytes:
    """A line's first field in lower case, whatever the separator: the keyword of a format that has some."""
    found = _LEAD.match(line)
    return found[1].strip().lower() if found else b""


def fields(line: str, separator: str) -> list[str]:
    """One record's fields, unquoted."""
    if separator == " ":
        line = line.strip()
    elif '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def find_separator(lines: Sequence[str]) -> str:
    """The separator that splits the most lines alike. A comma loses ties, since it may be a decimal mark."""

    def agreement(separator: str) -> int:
        widths = Counter(len(fields(line, separator)) if separator in line else 1 for line in lines)
        width, count = max(widths.items(), key=lambda item: (item[1], item[0]))
        return count if width > 1 else 0

    best = max("\t;|,", key=agreement)
    if not agreement(best):
        return " " if agreement(" ") == len(lines) or agreement(" ") > max(len(lines) - 2, 1) else ","
    return best


def find_header(rows: Sequence[Sequence[str]], notation: Notation) -> int:
    """Which of the first rows holds the column names, passing over titles, notes and a row of group names."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    usual = sorted(filled[len(rows) // 2 :])[len(rows) // 4]
    for i, row in enumerate(rows[:-1]):
        if filled[i] < max(0.6 * (usual - 1), 1):
            continue
        # An unnamed id column leaves the header one cell short, and its ids may be the only text below.
        next_is_names = all(notation.number(cell) is None for cell in rows[i + 1][:200] if cell.strip())
        if not (next_is_names and (row[0].startswith("#") or (filled[i + 1] > filled[i] and row[0].strip()))):
            return i
    return 0 if len(rows) == 1 else filled.index(max(filled))


def column_names(header: Sequence[str], rows: Sequence[Sequence[str]], source: str) -> list[str]:
    """The names of the columns of `rows`. An unnamed column has the empty name."""
    if not rows:
        raise InputError(f"{source} has column names but no data rows. Export it again.")
    names = [tidy(name) for name in header]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if width == len(names) + 1 and any(row[-1].strip() for row in rows):
        return ["", *names]  # R writes no name above its row names
    while len(names) > width and not names[-1]:
        names.pop()
    return names
