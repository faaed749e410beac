"""The folder that a grid, a pooling or a power calculation writes to."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mediencoder.errors import InputError
from mediencoder.execution.files import is_vacant, locked, write_text

FORMAT_VERSION = 1


def write_record(path: Path, record: dict[str, Any]) -> None:
    write_text(path, json.dumps({"format_version": FORMAT_VERSION, **record}, indent=1) + "\n")


def read_record(path: Path) -> dict[str, Any]:
    """What `write_record` wrote; nothing if there is no such file."""
    if not path.is_file():
        return {}
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        newer = record.pop("format_version") > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged. Restore it from a copy, or choose another output.") from None
    if newer:
        raise InputError(f"{path} is from a newer MediEncoder. Upgrade mediencoder to open it.")
    return record


def check_own(folder: Path, record: str, what: str) -> None:
    """Refuse a folder that is neither vacant nor marked by the file `record` as holding `what`."""
    if folder.is_file() or not (is_vacant(folder) or (folder / record).is_file()):
        raise InputError(f"{folder} holds something other than {what}. Choose an empty or new folder as the output.")


@contextmanager
def holding(folder: Path, record: str, what: str) -> Iterator[None]:
    """Keep other processes out of `folder`, which is marked as holding `what` from now on."""
    check_own(folder, record, what)
    with locked(folder):
        if not (folder / record).exists():
            write_record(folder / record, {})
        yield
