"""AnnData files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mediencoder.errors import InputError
from mediencoder.io import limits
from mediencoder.io.cells import tidy
from mediencoder.io.extras import library
from mediencoder.io.request import Format, Request
from mediencoder.io.table import Table, as_ids, from_frame
from mediencoder.wording.phrases import some

HDF5 = rb"\x89HDF\r\n"


def check_expansion(file: Any, path: Path) -> None:
    """Refuse an open HDF5 file whose arrays are far larger than it is."""
    sizes: list[int] = []
    file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    limits.check_expansion(sum(sizes), path.stat().st_size, path.name)


def _read(request: Request) -> Table:
    path, layer = request.path, request.options.sheet
    read = library("anndata.io", path).read_elem
    with library("h5py", path).File(path, "r") as file:
        check_expansion(file, path)
        subjects = read(file["obs"])
        if request.annotations:
            return replace(from_frame(subjects, path.name, request.notation), partial=True)
        key = f"layers/{layer}" if layer else "X"
        if key not in file:
            raise InputError(f"{path.name} has no {key}. Set `sheet` to a layer: {some(list(file.get('layers', ())))}.")
        names = [tidy(str(name)) for name in read(file["var"]).index]
        limits.check_memory(12 * len(subjects) * len(names), path.name)
        values = read(file[key])
    values = values.toarray() if hasattr(values, "toarray") else values
    table = Table(path.name, names, values, labels=as_ids(subjects.index))
    table.settle(request.notation)
    return table


H5AD = Format("AnnData", _read, (".h5ad",), HDF5)
