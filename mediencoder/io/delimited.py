"""Reading CSV and its relatives.

A column-wise parser pays for every column in every block, which is ruinous with 100,000 columns. So each line is
cut into its longest run of numbers and the few fields around it, and Arrow parses all the runs as one long column.
"""

import csv
import itertools
import re
from collections.abc import Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from mediencoder.config.files import Reading
from mediencoder.errors import InputError, Notice
from mediencoder.io import limits
from mediencoder.io.cells import Notation, decimal_mark, tidy
from mediencoder.io.layout import SAMPLE_ROWS, column_names, fields, find_header, find_separator
from mediencoder.io.streams import Decoder, line_batches
from mediencoder.io.table import Table

FLOAT64_CELLS = 2**24
"""Larger files are held as float32."""
_SAMPLE_BYTES = 2**21
_BATCH_BYTES = 2**22
_OPEN_QUOTE = re.compile(rb'(?:^|[,;\t| ])"(?:[^"]|"")*+$')
_CLOSED_QUOTE = re.compile(rb'(?<![^,;\t| ])"(?:[^"]|"")*+"')

Record = tuple[int, bytes]
Parsed = tuple[np.ndarray, dict[int, tuple[int, str]]]


@dataclass(frozen=True)
class Layout:
    """What the first lines show."""

    separator: str
    notation: Notation
    header_line: int
    names: list[str]
    text: frozenset[int]
    """Columns seen to hold text."""


def _records(path: Path, options: Reading) -> Iterator[Record]:
    """Each record that isn't blank, with its line number. A quoted field may span lines."""
    lines = enumerate(itertools.chain.from_iterable(line_batches(path, options.encoding)), 1)
    for number, line in itertools.islice(lines, options.skip, None):
        if not line or line.startswith((b"```", b"!series_", b"!Series_", b"!Sample_")):
            continue
        if line[:1] in b' \t,;"\0' and not line.strip(b' \t,;"\0'):
            continue
        for spanned in itertools.count():
            last = line.rfind(b'"') + 1
            if not (last and line.count(b'"', 0, last) % 2 and _OPEN_QUOTE.search(_CLOSED_QUOTE.sub(b"", line))):
                break
            if spanned > 200 or (following := next(lines, None)) is None:
                raise InputError(f"{path.name}, line {number}: a quotation mark is never closed. Close or remove it.")
            line += b" " + following[1]
        yield number, line


def _layout(path: Path, options: Reading, decode: Decoder) -> Layout:
    sample: list[tuple[int, str]] = []
    size, separator = 0, options.separator
    for number, line in _records(path, options):
        if not sample and (stated := re.fullmatch(rb'"?sep=(.)"?[,;\t]*', line)):
            separator = separator or decode(stated[1])
            continue
        if re.match(rb"#(?!\d)", line) and len(sample) == 1 and options.skip is None and sample[0][1].startswith("#"):
            sample, size = [], 0  # of a run of comments, only the last can be the header
        sample.append((number, decode(line)))
        size += len(line)
        if len(sample) >= SAMPLE_ROWS or (size > _SAMPLE_BYTES and len(sample) >= 5):
            break
    if not sample:
        raise InputError(f"{path.name} is empty. Export it again.")
    separator = separator or find_separator([text for _, text in sample])
    rows = [fields(text, separator) for _, text in sample]
    below = (cell.strip() for row in rows[1:] for cell in row[:: 1 + len(row) // 100])
    decimal = options.decimal or decimal_mark(below)
    if not decimal and separator == ";" and any(re.fullmatch(r"-?\d+,\d+", c) for row in rows for c in row[:400]):
        decimal = ","
    notation = Notation(decimal, options.missing_values)
    header = find_header(rows, notation) if options.skip is None else 0
    names = column_names(rows[header], rows[header + 1 :], path.name)
    cells = [cell for row in rows[header + 1 :] if len(row) >= len(names) for cell in row[: len(names)]]
    is_text = notation.numbers(pa.array(cells, pa.string()))[1].reshape(-1, len(names))
    text = np.flatnonzero(is_text.sum(axis=0) > len(is_text) / 4)
    return Layout(separator, notation, sample[header][0], names, frozenset(text.tolist()))


def _parse(runs: list[bytes], width: int, layout: Layout, dtype: type) -> Parsed:
    """The runs' numbers, shape (len(runs), width), and the first text in each column that has some."""
    content = np.frombuffer(b"\n".join([*runs, b""]), np.uint8)
    # Separators become line ends; unlike bytes.replace, this lets the reading thread run meanwhile.
    content = content ^ (content == ord(layout.separator)).view(np.uint8) * np.uint8(ord(layout.separator) ^ ord("\n"))
    try:
        column = pyarrow.csv.read_csv(
            pa.py_buffer(content),
            pyarrow.csv.ReadOptions(column_names=["x"], use_threads=False, block_size=len(content) + 1),
            pyarrow.csv.ParseOptions(delimiter=layout.separator, quote_char=False, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types={"x": pa.float64()},
                null_values=["", "NA", "null"],
                decimal_point=layout.notation.decimal or ".",
            ),
        )["x"]
        values, stray = column.to_numpy(), {}
    except pa.ArrowInvalid:
        cells = content.tobytes().decode(errors="replace").split("\n")[:-1]
        values, is_text = layout.notation.numbers(pa.array(cells, pa.string()))
        stray = {at % width: (at // width, tidy(cells[at])) for at in np.flatnonzero(is_text)[::-1].tolist()}
    with np.errstate(over="ignore"):
        return values.astype(dtype).reshape(len(runs), width), stray


class _Cutter:
    """Cuts a record into the fields outside columns `start` to `stop`, and the run of those inside."""

    def __init__(self, layout: Layout, start: int, stop: int, decode: Decoder) -> None:
        self.separator, self.mark = layout.separator, layout.separator.encode()
        self.start, self.stop, self.width = start, stop, len(layout.names)
        self.decode = decode

    def __call__(self, number: int, line: bytes) -> tuple[list[str], bytes] | None:
        if cut := self._quickly(line):
            return cut
        cells = fields(self.decode(line), self.separator)
        if len(cells) < self.width and line.startswith(b"#"):
            return None
        if len(cells) < self.width or any(cell.strip() for cell in cells[self.width :]):
            raise InputError(
                f"{self.decode.source}, line {number} has {len(cells):,} fields where the header has {self.width:,}. "
                "Complete or delete that line, and quote any text that holds the separator; "
                "or set the file's `separator`, or `skip` for lines above the header."
            )
        inside = cells[self.start : self.stop]
        run = self.separator.join(inside)
        if run.count(self.separator) >= len(inside):
            run = self.separator.join(map(self._without_separator, inside))
        return cells[: self.start] + cells[self.stop : self.width], run.encode()

    def _without_separator(self, cell: str) -> str:
        """The full-width form reads as the same character in a number, and no longer splits the run."""
        return cell.replace(self.separator, chr(ord(self.separator) + 0xFEE0) if self.separator > " " else "\u3000")

    def _quickly(self, line: bytes) -> tuple[list[str], bytes] | None:
        if self.start == self.stop or self.separator == " ":
            return None
        before: list[str] = []
        if quoted := line.rfind(b'"') + 1:
            before = fields(self.decode(line[:quoted]), self.separator)
            if len(before) > self.start or line[quoted : quoted + 1] != self.mark:
                return None
            line = line[quoted + 1 :]
        *head, run = line.split(self.mark, self.start - len(before))
        run, *foot = run.rsplit(self.mark, self.width - self.stop)
        outside = before + [self.decode(cell) for cell in head + foot]
        inside = self.stop - self.start
        return (outside, run) if len(outside) + inside == self.width and run.count(self.mark) == inside - 1 else None


def _read(path: Path, options: Reading, layout: Layout, text: set[int], decode: Decoder) -> Table:
    width = len(layout.names)
    edges = [*sorted(text), width]
    before, stop = max(itertools.pairwise(edges), key=lambda pair: pair[1] - pair[0])
    start = before + 1
    cut = _Cutter(layout, start, stop, decode)
    outside: list[list[str]] = []
    batches: list[Future[Parsed]] = []
    runs: list[bytes] = []
    size = 0
    with ThreadPoolExecutor(2) as pool:

        def submit() -> None:
            limits.check_shape(len(outside), width, path.name)
            limits.check_memory(len(outside) * (4 * width + 64 * len(outside[0])), path.name)
            if start < stop:
                dtype = np.float64 if len(outside) * width <= FLOAT64_CELLS else np.float32
                batches.append(pool.submit(_parse, runs, stop - start, layout, dtype))
                batches[max(len(batches) - 4, 0)].result()  # don't read far ahead of the parser

        for number, line in _records(path, options):
            if number > layout.header_line and (pieces := cut(number, line)):
                outside.append(pieces[0])
                runs.append(pieces[1])
                if (size := size + len(line)) > _BATCH_BYTES:
                    submit()
                    runs, size = [], 0
        if runs:
            submit()
    dtype = np.float64 if len(outside) * width <= FLOAT64_CELLS else np.float32
    table = Table(path.name, layout.names, np.empty((len(outside), width), dtype))
    row = 0
    while batches:
        values, stray = batches.pop(0).result()
        with np.errstate(over="ignore"):
            table.values[row : row + len(values), start:stop] = values
        for column, (at, cell) in stray.items():
            table.stray.setdefault(start + column, (row + at, cell))
        row += len(values)
    for column, cells in zip([*range(start), *range(stop, width)], zip(*outside, strict=True), strict=False):
        table.fill(column, cells, layout.notation, keep=column in text)
    table.blank(layout.notation)
    return table


def read_delimited(path: Path, options: Reading, as_text: Collection[str] = ()) -> Table:
    """Read a text table. The first column and those named in `as_text` keep their cells as written."""
    decode = Decoder(path.name)
    try:
        layout = _layout(path, options, decode)
        header = Table(path.name, layout.names, np.empty((0, len(layout.names))))
        text = {0, *layout.text, *(j for name in as_text if (j := header.find(name)) is not None)}
        table = _read(path, options, layout, text, decode)
        if table.stray.keys() - table.text.keys() and table.values.size <= FLOAT64_CELLS:
            table = _read(path, options, layout, text | table.stray.keys(), decode)
    except csv.Error as error:
        raise InputError(f"{path.name} can't be read as a text table ({error}). Check its quotation marks.") from error
    if decode.guessed:
        message = (
            f"{path.name} isn't UTF-8 and was read as Windows-1252. If {decode.guessed!r} looks wrong, set `encoding`."
        )
        table.notices.append(Notice("encoding_guessed", message))
    return table
