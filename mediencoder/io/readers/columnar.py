"""Parquet and Feather."""

import pandas as pd
import pyarrow as pa

from mediencoder.io import limits
from mediencoder.io.request import Format, Request
from mediencoder.io.table import Table, from_frame


def _parquet(request: Request) -> Table:
    import pyarrow.parquet

    path = request.path
    with pyarrow.parquet.ParquetFile(path, thrift_container_size_limit=limits.MAX_SIDE) as file:
        about = file.metadata
        limits.check_shape(about.num_rows, about.num_columns, path.name)
        expanded = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        limits.check_expansion(expanded, path.stat().st_size, path.name)
        limits.check_memory(max(12 * about.num_rows * about.num_columns, 2 * expanded), path.name)
        return from_frame(file.read().to_pandas(), path.name, request.notation)


def _feather(request: Request) -> Table:
    path = request.path
    with pa.OSFile(str(path)) as stream:
        if stream.read(4) == b"FEA1":  # the first version has no compression
            return from_frame(pd.read_feather(path), path.name, request.notation)
        file = pa.ipc.open_file(stream)
        batches, rows, expanded = [], 0, 0
        for i in range(file.num_record_batches):
            batches.append(file.get_batch(i))
            rows, expanded = rows + len(batches[-1]), expanded + batches[-1].nbytes
            limits.check_shape(rows, len(file.schema), path.name)
            limits.check_expansion(expanded, path.stat().st_size, path.name)
            limits.check_memory(2 * expanded, path.name)
        return from_frame(pa.Table.from_batches(batches, file.schema).to_pandas(), path.name, request.notation)


PARQUET = Format("Parquet", _parquet, (".parquet", ".pq"), rb"PAR1[\x15\x19]")
FEATHER = Format("Feather", _feather, (".feather", ".arrow"), rb"ARROW1\0|FEA1\0")
