"""Writes that happen whole or not at all, storage without pickle, and one process to a folder."""

import errno
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from mediencoder.errors import InputError
from mediencoder.execution.units import Tree

LOCK = ".lock"
_PATIENCE = 0.5  # seconds; long enough for the workers of a killed run to notice and go
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)
_PARTIAL = ".partial-"


@contextmanager
def atomic_path(path: Path | str) -> Iterator[Path]:
    """A temporary path with the same suffix, which becomes `path` if the block ends well. Parents are created."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{_PARTIAL}{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield partial
        with open(partial, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def remove_partial_files(folder: Path) -> None:
    """Delete what a killed process was writing in `folder`. The caller holds the lock."""
    for path in folder.rglob(f"{_PARTIAL}*"):
        path.unlink()


def is_vacant(folder: Path) -> bool:
    """Whether `folder` is absent or holds hidden files alone, such as a lock."""
    return not folder.exists() or all(path.name.startswith(".") for path in folder.iterdir())


def write_text(path: Path | str, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def write_tree(path: Path | str, tree: Tree) -> None:
    """Write nested arrays and plain values atomically, as an `.npz` archive with a JSON outline."""
    arrays: dict[str, Any] = {}

    def outline(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            name = f"a{len(arrays)}"
            arrays[name] = value.astype(str) if value.dtype == object else value
            return {"array" if isinstance(value, np.ndarray) else "scalar": name}
        if isinstance(value, dict):
            return {"dict": {key: outline(item) for key, item in value.items()}}
        if isinstance(value, list | tuple):
            return {"list" if isinstance(value, list) else "tuple": [outline(item) for item in value]}
        return value

    text = json.dumps(outline(tree))
    with atomic_path(path) as partial, open(partial, "wb") as file:
        np.savez(file, outline=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_tree(path: Path | str) -> Tree:
    """What `write_tree` wrote. It runs no code."""
    with open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:

        def restore(value: Any) -> Any:
            if not isinstance(value, dict):
                return value
            ((kind, content),) = value.items()
            if kind == "dict":
                return {key: restore(item) for key, item in content.items()}
            if kind in ("list", "tuple"):
                return (list if kind == "list" else tuple)(map(restore, content))
            return arrays[content] if kind == "array" else arrays[content][()]

        return restore(json.loads(arrays["outline"].tobytes()))


@contextmanager
def locked(folder: Path | str) -> Iterator[None]:
    """Create `folder` and keep other processes out of it. The system frees the lock when this process dies."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        lock = _acquire(Path(folder))
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{folder} can't be used as a folder ({error.strerror}). Choose another output.") from None
    try:
        yield
    finally:
        lock.release()


def _acquire(folder: Path) -> BaseFileLock:
    busy = f"{folder} is in use by another process. Wait for it, or choose another output."
    lock: BaseFileLock = FileLock(folder / LOCK)
    try:
        lock.acquire(timeout=_PATIENCE)
        return lock
    except Timeout:
        raise InputError(busy) from None
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
    # Some network file systems have no locks. There a file's existence is the lock, and a kill can leave it behind.
    lock = SoftFileLock(folder / f"{LOCK}.held")
    try:
        lock.acquire(timeout=_PATIENCE)
    except Timeout:
        raise InputError(f"{busy} If that process was killed, delete {lock.lock_file}.") from None
    return lock
