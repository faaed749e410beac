"""Tables as CSV files that no spreadsheet runs as formulas, and that read back exactly."""

import csv
import io
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mediencoder.execution.files import atomic_path

# A leading apostrophe makes a cell text. Cells that already start with one get a second, so that it can be undone.
_RISKY = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n'])"
_NEEDS_QUOTES = r'[",;\t\r\n]'


def write_table(path: Path, table: pd.DataFrame) -> dict[str, Any]:
    """Write the table with its index first, and return the layout that `read_table` needs."""
    flat, columns, quoted = table.reset_index(), {}, False
    for name, values in flat.items():
        if pd.api.types.is_numeric_dtype(values):
            columns[name] = pa.array(values.to_numpy())
        else:
            columns[name] = pc.replace_substring_regex(pa.array(values.tolist(), pa.string()), _RISKY, r"'\1")
            quoted |= bool(pc.any(pc.match_substring_regex(columns[name], _NEEDS_QUOTES)).as_py())
    header = io.StringIO()
    plain_header = not pc.any(pc.match_substring_regex(pa.array(list(columns)), _NEEDS_QUOTES)).as_py()
    csv.writer(header, lineterminator="\n", quoting=csv.QUOTE_NONE if plain_header else csv.QUOTE_ALL).writerow(columns)
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="needed" if quoted else "none")
    with atomic_path(path) as temporary, open(temporary, "wb") as file:
        file.write(header.getvalue().encode())
        pyarrow.csv.write_csv(pa.table(columns), file, options)
    return {"index": list(table.index.names), "types": {name: str(values.type) for name, values in columns.items()}}


def read_table(path: Path, layout: dict[str, Any]) -> pd.DataFrame:
    """The table that `write_table` was given."""
    types = {name: pa.type_for_alias(kind) for name, kind in layout["types"].items()}
    with open(path, "rb") as file:
        table = pyarrow.csv.read_csv(
            file,
            read_options=pyarrow.csv.ReadOptions(use_threads=False, block_size=2**24),
            parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
            convert_options=pyarrow.csv.ConvertOptions(column_types=types, null_values=[], include_columns=list(types)),
        )
    columns = {
        name: pc.replace_substring_regex(table[name], r"(?s)^'(.*)", r"\1") if kind == pa.string() else table[name]
        for name, kind in types.items()
    }
    return pa.table(columns).to_pandas().set_index(layout["index"])
