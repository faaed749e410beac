"""Where Optuna keeps a search."""

import os
from pathlib import Path
from typing import Any

import optuna
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock

from mediencoder.config.parts import instance
from mediencoder.errors import InputError
from mediencoder.training.isolation import quiet


class _Unlocked:
    """The run folder is locked already, and a second lock would outlive a killed run."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        return None


def run_journal(path: Path) -> optuna.storages.BaseStorage:
    """The journal of a run folder that the caller holds."""
    if path.exists():
        os.truncate(path, path.read_bytes().rfind(b"\n") + 1)  # a killed run may have written half a line
    return optuna.storages.JournalStorage(JournalFileBackend(str(path), _Unlocked()))  # type: ignore[arg-type]


def own_storage(given: Any) -> optuna.storages.BaseStorage:
    """What `search.storage` stands for."""
    try:
        with quiet():
            if isinstance(given, str) and "://" not in given:
                path = os.path.expanduser(given)
                # Optuna's usual lock is a symbolic link, which Windows and some file systems refuse.
                return optuna.storages.JournalStorage(JournalFileBackend(path, JournalFileOpenLock(path)))
            storage = optuna.storages.get_storage(instance(given))
    except Exception as error:  # each database driver has errors of its own
        raise InputError(
            f"search.storage can't be opened ({error.__cause__ or error}). Give a URL such as sqlite:///search.db, or "
            "the path of a journal file, in a folder that exists."
        ) from error
    if not isinstance(storage, optuna.storages.BaseStorage):
        raise InputError(f"search.storage must be a URL, a path or an Optuna storage, not a {type(storage).__name__}.")
    return storage
