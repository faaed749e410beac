"""NumPy's matrices, which are mapped and never copied whole."""

import numpy as np

from mediencoder.errors import InputError
from mediencoder.io import limits
from mediencoder.io.request import Format, Request
from mediencoder.io.table import Table


def _read(request: Request) -> Table:
    source = request.source
    values = np.load(request.path, mmap_mode="r", allow_pickle=False)
    if values.ndim not in (1, 2) or values.dtype.kind not in "fiub":
        raise InputError(f"{source} holds {values.dtype} of shape {values.shape}. Save a matrix of numbers.")
    if request.options.missing_values:
        raise InputError(f"{source}: `missing_values` isn't supported for .npy files. Store missing values as NaN.")
    values = values.reshape(len(values), -1)
    limits.check_shape(len(values), values.shape[1], source)
    return Table(source, list(map(str, range(values.shape[1]))), values, named=False)


NPY = Format("NumPy", _read, (".npy",), rb"\x93NUMPY")
