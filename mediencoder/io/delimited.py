"""Reading CSV and its relatives.

A column-wise parser pays for every column in every block, which is ruinous with 100,000 columns. So each line is
cut into its longest run of numbers and the few fields around it, and Arrow parses all the runs as one long column.
"""

import csv
import itertools
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from mediencoder.errors import InputError
from mediencoder.io import limits
from mediencoder.io.cells import tidy
from mediencoder.io.layout import SAMPLE_ROWS, fields
from mediencoder.io.records import Layout, Lines, find_layout, records
from mediencoder.io.request import Request
from mediencoder.io.streams import Decoder, Line, count_short_lines
from mediencoder.io.table import Table

FLOAT64_CELLS = 2**24
"""Larger files are held as float32."""
_BATCH_BYTES = 2**22

Parsed = tuple[np.ndarray, dict[int, tuple[int, str]]]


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


def _read(lines: Lines, layout: Layout, text: set[int], decode: Decoder) -> Table:
    source, width = decode.source, len(layout.names)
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
            limits.check_shape(len(outside), width, source)
            limits.check_memory(len(outside) * (4 * width + 64 * len(outside[0])), source)
            if start < stop:
                dtype = np.float64 if len(outside) * width <= FLOAT64_CELLS else np.float32
                batches.append(pool.submit(_parse, runs, stop - start, layout, dtype))
                batches[max(len(batches) - 4, 0)].result()  # don't read far ahead of the parser

        for number, line in records(lines(), source):
            if number > layout.header_line and (pieces := cut(number, line)):
                outside.append(pieces[0])
                runs.append(pieces[1])
                if (size := size + len(line)) > _BATCH_BYTES:
                    submit()
                    runs, size = [], 0
        if runs:
            submit()
    dtype = np.float64 if len(outside) * width <= FLOAT64_CELLS else np.float32
    table = Table(source, layout.names, np.empty((len(outside), width), dtype))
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
    table.settle(layout.notation)
    return table


def _check_thousands(table: Table, mark: str, labels: Collection[int]) -> None:
    """Refuse counts such as 873 and 1.059, in which the only marks may well group thousands. `labels` are no counts."""
    sizes = np.abs(table.values[: 1 + 2**20 // len(table.names)].astype(np.float64))
    sizes[:, list(labels)] = 0
    mixed = np.flatnonzero((np.nan_to_num(sizes, posinf=0) % 1 > 0).any(axis=0))
    sizes = sizes[:, mixed]
    whole, marked = sizes[(sizes > 0) & (sizes == np.floor(sizes))], sizes[sizes > np.floor(sizes)]
    if len(whole) < max(3, len(marked) / 10) or not 100 <= whole.max() < 1000 or marked.min() < 1:
        return
    thousandths = np.round(marked * 1000)
    three_digits = np.allclose(marked * 1000, thousandths, rtol=1e-6) and (thousandths % 10 > 0).mean() > 0.5
    if three_digits and np.median(whole) > np.median(marked):
        first = sizes[:, 0][sizes[:, 0] > np.floor(sizes[:, 0])][0]
        raise InputError(
            f"{table.where(mixed[0])} has {f'{first:.3f}'.replace('.', mark)} among whole numbers, so {mark!r} may "
            f"group thousands. If it does, set the file's `decimal` to {',' if mark == '.' else '.'!r}; "
            f"if not, to {mark!r}."
        )


def read_delimited(
    request: Request, lines: Lines | None = None, also_text: Collection[str] = (), header_first: bool = False
) -> Table:
    """Read a text table. The first column and those that are asked for as text keep their cells as written.

    Parameters
    ----------
    lines
        The lines of the table, for a format that holds other lines too. By default all after `skip`.
    header_first
        Whether the first of `lines` is known to hold the column names.
    """
    source, skip = request.source, request.options.skip
    if lines is None:
        lines, header_first = lambda: itertools.islice(request.lines(), skip, None), skip is not None
    try:
        layout = find_layout(request, lines, header_first)
        header = Table(source, layout.names, np.empty((0, len(layout.names))))
        text = {0, *layout.text, *(j for j in map(header.find, [*request.as_text, *also_text]) if j is not None)}
        rows = count_short_lines(request.path, request.options.encoding) - layout.header_line
        limits.check_shape(rows, len(layout.names), source)
        table = _read(lines, layout, text, request.decode)
        if table.stray.keys() - table.text.keys() and table.values.size <= FLOAT64_CELLS:
            table = _read(lines, layout, text | table.stray.keys(), request.decode)
    except csv.Error as error:
        raise InputError(f"{source} can't be read as a text table ({error}). Check its quotation marks.") from error
    if not layout.decimal_known and layout.separator != ",":
        labels = {j for j in map(header.find, request.as_text) if j is not None}
        # A further file that names no id column has its ids, or its features' names, in the first.
        if not (labels or request.annotations or getattr(request.options, "by_position", True)):
            labels = {0}
        _check_thousands(table, layout.notation.decimal or ".", labels)
    return table


def _records(request: Request) -> tuple[Iterator[Line], str]:
    """The records after `skip`, and their separator."""
    found = records(itertools.islice(request.lines(), request.options.skip, None), request.source)
    head = list(itertools.islice(found, SAMPLE_ROWS))
    wide = sorted(head, key=lambda line: -len(line[1]))  # titles and notes say nothing of the separator
    return itertools.chain(head, found), request.separator(wide) if head else ","


def top_rows(request: Request) -> Iterator[list[str]]:
    """The cells of each row, whatever its length."""
    lines, separator = _records(request)
    return (request.cells(line, separator) for _, line in lines)


def read_text(request: Request) -> Table:
    """Read a text table that is of no other format, under the request's heading if it has one."""
    if (heading := request.heading) is None:
        return read_delimited(request)
    separator, footnotes = _records(request)[1], {}

    def lines() -> Iterator[Line]:
        yield 0, separator.join('"{}"'.format(name.replace('"', '""')) for name in heading.names).encode()
        for number, line in itertools.islice(_records(request)[0], heading.rows, None):
            if heading.subjects and line.count(separator.encode()) < len(heading.names) - 1:
                cells = request.cells(line, separator)
                if not any(cell in heading.subjects for cell in cells):
                    footnotes[number] = next(filter(None, cells), "")
                    continue
            yield number, line

    separated = replace(request, options=request.options.model_copy(update={"separator": separator}))
    table = read_delimited(separated, lines, header_first=True)
    table.leave_out("short line", list(footnotes.values()))
    return table


def read_rows(request: Request, rows: Sequence[tuple[int, list[str]]], also_text: Collection[str] = ()) -> Table:
    """Read rows that are already cut into fields, each with its line number. The first holds the column names."""
    joined = ("\t".join(cells).replace('"', "'").encode() for _, cells in rows)
    lines = list(zip((number for number, _ in rows), joined, strict=True))
    tabbed = replace(request, options=request.options.model_copy(update={"separator": "\t"}))
    return read_delimited(tabbed, lambda: lines, also_text, header_first=True)
