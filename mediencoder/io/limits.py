"""Limits on the size of input, well above real studies."""

import contextlib
from pathlib import Path

import psutil

from mediencoder.errors import InputError

MAX_SIDE = 20_000_000
"""Rows, or columns, of one file."""
MAX_LINE_BYTES = 2**28
MAX_EXPANSION = 250
"""How many times its size a compressed file may expand to, past `FREE_BYTES`."""
FREE_BYTES = 2**25


def available_memory() -> int:
    """Bytes that can still be allocated, within a container's limit if there is one."""
    available = int(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError):
        available = min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return available


def check_memory(needed: int, source: str) -> None:
    """Refuse an allocation of `needed` bytes that the machine can't hold."""
    if needed > FREE_BYTES and needed > (available := available_memory()):
        raise InputError(
            f"{source} needs {needed / 1e9:,.1f} GB of memory and {available / 1e9:,.1f} GB is available. "
            "Save the matrix as a float32 .npy file, which is read from disk as needed, or use fewer columns."
        )


def check_shape(rows: int, columns: int, source: str) -> None:
    """Refuse a table past the limit on rows or columns."""
    if max(rows, columns) > MAX_SIDE:
        raise InputError(f"{source} has {rows:,} rows and {columns:,} columns; the limit for each is {MAX_SIDE:,}.")


def check_expansion(expanded: int, packed: int, source: str) -> None:
    """Refuse compressed data that expands far more than measurements do."""
    if expanded > FREE_BYTES + MAX_EXPANSION * packed:
        raise InputError(
            f"{source} expands to more than {MAX_EXPANSION} times its size, which is the limit for compressed "
            "files. If it is a real table, save it uncompressed."
        )
