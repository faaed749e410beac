"""Reading a file of any supported format into a Table."""

import contextlib
import itertools
import re
import warnings
from collections.abc import Collection
from pathlib import Path

from mediencoder.config.files import Reading
from mediencoder.errors import InputError
from mediencoder.io import delimited
from mediencoder.io.cells import tidy
from mediencoder.io.long_tables import widened
from mediencoder.io.readers import (
    adat,
    biom,
    cbioportal,
    columnar,
    gct,
    geo,
    h5ad,
    mwtab,
    npy,
    qiime,
    r_files,
    statistical,
    workbooks,
)
from mediencoder.io.request import Format, Heading, Request
from mediencoder.io.streams import Decoder, chunks, is_text, line_batches
from mediencoder.io.table import Table

FORMATS = (
    workbooks.WORKBOOK,
    columnar.PARQUET,
    columnar.FEATHER,
    npy.NPY,
    *statistical.STATISTICAL,
    r_files.R,
    *biom.BIOM,
    h5ad.H5AD,
    geo.GEO,
    gct.GCT,
    adat.ADAT,
    mwtab.MWTAB,
    cbioportal.CBIOPORTAL,
    qiime.QIIME,
)
_DELIMITED = Format("text", delimited.read_text)
_TOP_ROWS, _TOP_CELLS = 400, 2**20
_UNSUPPORTED = {".pkl", ".pickle", ".npz", ".mat", ".json", ".h5", ".pt"}
_NO_TABLE = {
    rb"\s*<(!doctype|html|\?xml|table|meta|head)\b": "a web page or XML. If a download failed, fetch it again; "
    "if a spreadsheet program opens it, save it there as .xlsx or CSV",
    rb"version \S+git-lfs": "a Git LFS pointer. Fetch the file itself with `git lfs pull`",
    rb"%PDF-": "a PDF document. Export the table as CSV",
}


def read_lines(path: Path) -> list[str]:
    """The entries of a file that has one a line."""
    decode = Decoder(path.name)
    return [tidy(decode(line)).strip('"') for batch in line_batches(path) for line in batch if line.strip()]


def _signed(start: bytes, path: Path) -> Format | None:
    signed = (kind for kind in FORMATS if kind.signature and re.match(kind.signature, start, re.DOTALL))
    return next((kind for kind in signed if kind.confirms is None or kind.confirms(path)), None)


def _format(request: Request) -> Format:
    """The format that a file's content shows, or failing that its ending."""
    path, ending = request.path, request.path.suffix.lower()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Paths under `data` are relative to the config file.")
    if ending in _UNSUPPORTED and _signed(next(chunks(path), b"")[:1024], path) not in biom.BIOM:
        raise InputError(f"{path.name}: {ending} files aren't read. Save it as CSV, Parquet, .npy, .rds or .h5ad.")
    named = next((kind for kind in FORMATS if ending in kind.endings), None)
    with contextlib.suppress(OSError), path.open("rb") as file:
        if kind := _signed(stored := file.read(1024), path):
            return kind
        if stored.startswith(b"PK") and workbooks.is_workbook(path):
            return workbooks.WORKBOOK
    start = next(chunks(path), b"")[:1024]
    if kind := _signed(start, path):
        if not kind.packed:
            raise InputError(f"{path.name} is a compressed {kind.name} file. Unpack it first.")
        return kind
    if named and not is_text(start):
        return named
    first = next(line_batches(path, request.options.encoding), [])
    lines = itertools.islice(filter(bytes.strip, first), 100)
    head = b"\n".join(line[:2000].replace(b'"', b"").strip() for line in lines)
    for pattern, what in _NO_TABLE.items():
        if re.match(pattern, head, re.IGNORECASE):
            raise InputError(f"{path.name} is {what}.")
    found = (kind for kind in FORMATS if kind.first_lines and re.search(b"(?im)" + kind.first_lines, head))
    return next(found, _DELIMITED)


def _read(kind: Format, request: Request) -> Table:
    if not kind.signature:
        return kind.read(request)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return kind.read(request)
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{request.source} can't be read in the {kind.name} format ({error}). Export the table again, on its own."
        ) from error


def objects(path: Path) -> list[str]:
    """The values of `object` that pick a table in a file; none if it isn't an R file with several."""
    request = Request(path, Reading())
    return r_files.table_names(request) if _format(request) is r_files.R else []


def top_rows(options: Reading, as_text: Collection[str] = ()) -> list[list[str]]:
    """The first rows of a sheet or a plain text table that aren't blank. Other formats say where their names are."""
    request = Request(Path(options.file or ""), options, as_text)
    kind, rows, cells = _format(request), [], 0
    if kind in (_DELIMITED, workbooks.WORKBOOK):
        for row in itertools.islice((delimited if kind is _DELIMITED else workbooks).top_rows(request), _TOP_ROWS):
            rows.append(row)
            if (cells := cells + len(row)) > _TOP_CELLS and len(rows) >= 20:
                break
    return rows


def read_table(
    options: Reading,
    as_text: Collection[str] = (),
    annotations: bool = False,
    unique_names: bool = True,
    heading: Heading | None = None,
) -> Table:
    """Read `options.file`, in whichever format it is.

    Parameters
    ----------
    as_text
        Columns whose cells must be kept as written, such as ids.
    annotations
        From a file that holds both, read the subjects' annotations and not the measurements.
    unique_names
        Refuse repeated column names.
    heading
        The names and the first data row, if they were found among the `top_rows`.
    """
    request = Request(Path(options.file or ""), options, as_text, annotations, heading)
    kind = _format(request)
    if options.object and kind is not r_files.R:
        raise InputError(f"{request.source} isn't an R file, so it has no `object`. Remove that key.")
    table = widened(_read(kind, request), request, lambda names: _read(kind, request.keeping(names)))
    if not table.values.size:
        raise InputError(f"{table.source} has no data rows. Export it again.")
    table.notices += request.decode.notices()
    if unique_names:
        table.check_names()
    return table
