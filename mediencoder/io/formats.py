"""Reading a file of any supported format into a Table."""

import io
import warnings
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from mediencoder.config.files import Reading
from mediencoder.errors import InputError
from mediencoder.io import limits
from mediencoder.io.cells import Notation, tidy
from mediencoder.io.delimited import read_delimited
from mediencoder.io.extras import library
from mediencoder.io.layout import fields
from mediencoder.io.streams import Decoder, chunks, line_batches
from mediencoder.io.table import Table, as_ids, from_frame
from mediencoder.io.workbooks import read_workbook
from mediencoder.phrases import some


def _notation(options: Reading) -> Notation:
    return Notation(options.decimal, options.missing_values)


def read_lines(path: Path) -> list[str]:
    """The entries of a file that has one a line."""
    decode = Decoder(path.name)
    return [tidy(decode(line)).strip('"') for batch in line_batches(path) for line in batch if line.strip()]


def _parquet(path: Path, options: Reading, as_text: Collection[str]) -> Table:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path, thrift_container_size_limit=limits.MAX_SIDE) as file:
        about = file.metadata
        limits.check_shape(about.num_rows, about.num_columns, path.name)
        expanded = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        limits.check_expansion(expanded, path.stat().st_size, path.name)
        limits.check_memory(max(12 * about.num_rows * about.num_columns, 2 * expanded), path.name)
        return from_frame(file.read().to_pandas(), path.name, _notation(options))


def _feather(path: Path, options: Reading, as_text: Collection[str]) -> Table:
    with pa.OSFile(str(path)) as stream:
        if stream.read(4) == b"FEA1":  # the first version has no compression
            return from_frame(pd.read_feather(path), path.name, _notation(options))
        file = pa.ipc.open_file(stream)
        batches, expanded = [], 0
        for i in range(file.num_record_batches):
            batches.append(file.get_batch(i))
            expanded += batches[-1].nbytes
            limits.check_expansion(expanded, path.stat().st_size, path.name)
            limits.check_memory(2 * expanded, path.name)
        return from_frame(pa.Table.from_batches(batches, file.schema).to_pandas(), path.name, _notation(options))


def _npy(path: Path, options: Reading, as_text: Collection[str]) -> Table:
    values = np.load(path, mmap_mode="r", allow_pickle=False)
    if values.ndim not in (1, 2) or values.dtype.kind not in "fiub":
        raise InputError(f"{path.name} holds {values.dtype} of shape {values.shape}. Save a matrix of numbers.")
    if options.missing_values:
        raise InputError(f"{path.name}: `missing_values` isn't supported for .npy files. Store missing values as NaN.")
    values = values.reshape(len(values), -1)
    limits.check_shape(len(values), values.shape[1], path.name)
    return Table(path.name, list(map(str, range(values.shape[1]))), values, named=False)


def _statistical(path: Path, options: Reading, as_text: Collection[str]) -> Table:
    """Stata, SPSS and SAS. A fully labelled column keeps its codes as numbers and its labels as text."""
    suffix = path.suffix.lower()[1:]
    read = getattr(library("pyreadstat", path), "read_" + {"zsav": "sav", "xpt": "xport"}.get(suffix, suffix))
    about = read(str(path), metadataonly=True)[1]
    limits.check_memory(24 * (about.number_rows or 0) * about.number_columns, path.name)
    frame, about = read(str(path), **({"encoding": options.encoding} if options.encoding else {}))
    table = from_frame(frame, path.name, _notation(options))
    for name, labels in about.variable_value_labels.items():
        j = frame.columns.get_loc(name)
        codes = table.values[:, j]
        table.value_labels[j] = {float(k): tidy(str(v)) for k, v in labels.items() if not isinstance(k, str)}
        if j not in table.stray and set(codes[~np.isnan(codes)]) <= labels.keys():
            table.text[j] = np.array([tidy(str(labels.get(code, ""))) for code in codes], object)
            table.factors.add(j)
    return table


def _rds(path: Path, options: Reading, as_text: Collection[str]) -> Table:
    content = io.BytesIO()
    for chunk in chunks(path):
        limits.check_memory(3 * content.tell(), path.name)
        content.write(chunk)
    content.seek(0)
    stored = library("rdata", path).read_rds(content)
    if getattr(stored, "ndim", 0) != 2:
        raise InputError(f"{path.name} holds neither a data frame nor a matrix. In R, saveRDS(as.data.frame(x), ...).")
    if isinstance(stored, np.ndarray):
        table = from_frame(pd.DataFrame(stored), path.name, _notation(options))
        table.named = False
        return table
    frame = stored if isinstance(stored, pd.DataFrame) else stored.to_pandas()
    table = from_frame(frame, path.name, _notation(options))
    if list(frame.index) == list(range(1, len(frame) + 1)):  # R's automatic row names
        table.labels = None
    return table


def _h5ad(path: Path, options: Reading, annotations: bool) -> Table:
    read = library("anndata.io", path).read_elem
    with library("h5py", path).File(path, "r") as file:
        sizes: list[int] = []
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        limits.check_expansion(sum(sizes), path.stat().st_size, path.name)
        subjects = read(file["obs"])
        if annotations:
            return from_frame(subjects, path.name, _notation(options))
        key = f"layers/{options.sheet}" if options.sheet else "X"
        if key not in file:
            raise InputError(f"{path.name} has no {key}. Set `sheet` to a layer: {some(list(file.get('layers', ())))}.")
        names = [tidy(str(name)) for name in read(file["var"]).index]
        limits.check_memory(12 * len(subjects) * len(names), path.name)
        values = read(file[key])
    values = values.toarray() if hasattr(values, "toarray") else values
    table = Table(path.name, names, values, labels=as_ids(subjects.index))
    table.blank(_notation(options))
    return table


def _geo_samples(path: Path, options: Reading) -> Table | None:
    """The sample annotations of a GEO series matrix, with a column for each characteristic; None for other files."""
    decode = Decoder(path.name)
    columns: dict[str, dict[int, str]] = {}
    for line in (line for batch in line_batches(path, options.encoding) for line in batch if line.strip()):
        if not line.startswith(b"!"):
            break
        if line.startswith(b"!Sample_"):
            key, *cells = fields(decode(line).removeprefix("!Sample_"), "\t")
            for i, cell in enumerate(cells):
                name, colon, value = cell.partition(":") if key.startswith("characteristics") else (key, ":", cell)
                if colon:
                    columns.setdefault(name, {}).setdefault(i, value)
    if "geo_accession" not in columns:
        return None
    return from_frame(pd.DataFrame(columns).set_index("geo_accession", drop=False), path.name, _notation(options))


_READERS: dict[str, Callable[[Path, Reading, Collection[str]], Table]] = {
    **dict.fromkeys([".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"], read_workbook),
    **dict.fromkeys([".parquet", ".pq"], _parquet),
    **dict.fromkeys([".feather", ".arrow"], _feather),
    **dict.fromkeys([".dta", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt"], _statistical),
    ".npy": _npy,
    ".rds": _rds,
}
_UNSUPPORTED = {".rdata", ".rda", ".pkl", ".pickle", ".npz", ".mat", ".json", ".h5", ".pt"}


def read_table(options: Reading, as_text: Collection[str] = (), annotations: bool = False) -> Table:
    """Read `options.file`, choosing the format by its ending.

    Parameters
    ----------
    as_text
        Columns whose cells must be kept as written, such as ids.
    annotations
        From a format that holds both (AnnData, GEO), read the subjects' annotations and not the matrix.
    """
    path = Path(options.file or "")
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Paths under `data` are relative to the config file.")
    if suffix in _UNSUPPORTED:
        raise InputError(f"{path.name}: {suffix} files aren't read. Save it as CSV, Parquet, .npy, .rds or .h5ad.")
    if suffix in _READERS or suffix == ".h5ad":
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                reader = _READERS.get(suffix)
                table = reader(path, options, as_text) if reader else _h5ad(path, options, annotations)
        except InputError:
            raise
        except Exception as error:  # each library has its own errors for a damaged file
            raise InputError(
                f"{path.name} can't be read as a {suffix} file ({error}). Check its ending, or export it again."
            ) from error
    else:
        samples = _geo_samples(path, options) if annotations else None
        table = read_delimited(path, options, as_text) if samples is None else samples
    if not table.values.size:
        raise InputError(f"{path.name} has no data rows. Export it again.")
    table.check_names()
    return table
