"""Limits on the size of input, well above real studies."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil

from mediencoder.errors import InputError

MAX_SIDE = 20_000_000
"""Rows, or columns, of one file."""
MAX_LINE_BYTES = 2**28
MAX_EXPANSION = 250
"""How many times its size a compressed file may expand to, past `FREE_BYTES`."""
FREE_BYTES = 2**25
_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_GROUP_FILES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
)


def _room(group: Path) -> int | None:
    """Bytes left under one control group's limit, if it has one. Cached files give way, so they don't count."""
    for limit, usage, cached in _GROUP_FILES:
        with contextlib.suppress(OSError, ValueError):  # no such group, or the limit "max"
            room = int((group / limit).read_text())
            with contextlib.suppress(OSError, ValueError):
                words = (group / "memory.stat").read_text().split()
                counts = dict(zip(words[::2], map(int, words[1::2]), strict=True))
                room -= max(int((group / usage).read_text()) - sum(counts.get(name, 0) for name in cached), 0)
            return max(room, 0)
    return None


def _groups() -> Iterator[Path]:
    """This process's control groups and their parents: SLURM limits the job, and runs the process in a step of it."""
    yield _GROUPS
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                own = Path(name.lstrip("/"))
                yield from (_GROUPS / controllers / folder for folder in (own, *own.parents))


def available_memory() -> int:
    """Bytes that can still be allocated, within the limit of a container or a cluster's job if there is one."""
    return min([int(psutil.virtual_memory().available), *(room for room in map(_room, _groups()) if room is not None)])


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
        size = f"{rows:,} rows" if rows > columns else f"{columns:,} columns"
        raise InputError(f"{source} has {size} or more; the limit for each side is {MAX_SIDE:,}. Use a part of it.")


def check_expansion(expanded: int, packed: int, source: str) -> None:
    """Refuse compressed data that expands far more than measurements do."""
    if expanded > FREE_BYTES + MAX_EXPANSION * packed:
        raise InputError(
            f"{source} expands to more than {MAX_EXPANSION} times its size, which is the limit for compressed "
            "files. If it is a real table, save it uncompressed."
        )
