"""Keeping a long-lived worker's imports in step with those of whoever hands it work."""

import importlib
import os
import site
import sys
import sysconfig
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.machinery import EXTENSION_SUFFIXES

_CLOCK_SLACK = 2.0  # seconds; some file systems keep times no finer
_THIS_PROCESS = uuid.uuid4().hex


@dataclass(frozen=True)
class Batch:
    """One call's units, as far as importing goes. Modules are looked at afresh for each batch, and never within one."""

    path: Sequence[str] = field(default_factory=lambda: [os.path.abspath(entry) for entry in sys.path])
    process: tuple[str, int] = field(default_factory=lambda: (_THIS_PROCESS, os.getpid()))
    name: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass
class _Worker:
    batch: Batch | None = None
    added: Sequence[str] = ()
    """The entries of its import path that came from the caller."""
    fresh_since: float = 0.0
    """No user's module that it holds was read before this."""


_worker = _Worker()


def follow(batch: Batch, same_machine: bool) -> None:
    """Let this worker import what its caller can, such as a module beside the config, and as it now reads."""
    before = _worker.batch
    if batch == before or batch.process == (_THIS_PROCESS, os.getpid()):
        return
    # Another machine's own installation keeps precedence.
    own = [] if same_machine else [entry for entry in sys.path if entry not in _worker.added]
    _worker.batch, _worker.added = batch, [entry for entry in batch.path if entry not in own]
    sys.path[:] = [*own, *_worker.added]
    importlib.invalidate_caches()
    if before is None:
        _worker.fresh_since = time.time()
        return
    files = _users_modules()
    if before.path != batch.path or any(map(_is_edited, files.values())):
        _worker.fresh_since = time.time()
        for name in files:  # all of them, since one may hold names from another
            del sys.modules[name]


def _users_modules() -> dict[str, str]:
    """The file of each imported module that is neither installed, nor ours, nor of a package with compiled parts."""
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    installed = tuple(os.path.join(resolve(folder), "") for folder in folders for resolve in (str, os.path.realpath))
    # A lazy module would import more if it were asked for a name that it lacks.
    found = {name: getattr(module, "__dict__", {}).get("__file__") for name, module in list(sys.modules.items())}
    files = {name: file for name, file in found.items() if isinstance(file, str) and os.path.isabs(file)}
    kept = {name.partition(".")[0] for name, file in files.items() if file.endswith(tuple(EXTENSION_SUFFIXES))}
    kept |= {"mediencoder", "__main__", "__mp_main__"}
    return {
        name: file
        for name, file in files.items()
        if name.partition(".")[0] not in kept and not file.startswith(installed)
    }


def _is_edited(file: str) -> bool:
    try:
        status = os.stat(file)
    except OSError:
        return True
    return max(status.st_mtime, status.st_ctime) > _worker.fresh_since - _CLOCK_SLACK
