"""BIOM tables of microbial counts, as JSON (version 1) or HDF5 (version 2). The TSV form is a plain text table."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from mediencoder.errors import InputError
from mediencoder.io import limits
from mediencoder.io.cells import tidy
from mediencoder.io.extras import library
from mediencoder.io.readers.h5ad import HDF5, check_expansion
from mediencoder.io.request import Format, Request
from mediencoder.io.streams import chunks
from mediencoder.io.table import Table, as_ids, from_frame

_KEYS = b"id|format|format_url|type|generated_by|date|comment|matrix_type|matrix_element_type|shape|rows|columns|data"


def _is_biom_hdf5(path: Path) -> bool:
    try:
        with library("h5py", path).File(path, "r") as file:
            return "observation/ids" in file and "sample/ids" in file
    except OSError:
        return path.suffix.lower() == ".biom"


def _is_biom_json(path: Path) -> bool:
    return path.suffix.lower() == ".biom" or any(b'"matrix_element_type"' in chunk for chunk in chunks(path))


def _table(stored: Any, request: Request) -> Table:
    ids, source = as_ids(stored.ids("sample")), request.source
    if request.annotations:
        about = pd.DataFrame([dict(entry or {}) for entry in stored.metadata(axis="sample") or ()])
        if about.empty:
            raise InputError(
                f"{source} is a BIOM file without sample metadata, so it can't be `table`. Name the metadata file "
                "there, and this one under `mediators: {file: ...}`."
            )
        return replace(from_frame(about, source, request.notation), labels=ids, partial=True)
    names = [tidy(str(name)) for name in stored.ids("observation")]
    limits.check_shape(len(ids), len(names), source)
    limits.check_memory(8 * len(ids) * len(names), source)
    table = Table(source, names, stored.matrix_data.T.toarray(), labels=ids)
    table.settle(request.notation)
    return table


def _read_json(request: Request) -> Table:
    content = bytearray()
    for chunk in chunks(request.path):
        limits.check_memory(30 * len(content), request.source)
        content += chunk
    return _table(library("biom", request.path).Table.from_json(json.loads(content)), request)


def _read_hdf5(request: Request) -> Table:
    with library("h5py", request.path).File(request.path, "r") as file:
        check_expansion(file, request.path)
        return _table(library("biom", request.path).Table.from_hdf5(file), request)


BIOM = (
    Format("BIOM", _read_hdf5, (".biom",), HDF5, confirms=_is_biom_hdf5),
    Format("BIOM", _read_json, signature=rb'\s*\{\s*"(%b)"\s*:' % _KEYS, packed=True, confirms=_is_biom_json),
)
