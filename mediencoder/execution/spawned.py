"""Workers that start afresh, for where forking is unsafe: macOS, Windows, and any machine with a GPU.

joblib's workers are reused between calls, need no `__main__` guard, take classes defined in a notebook, and share
large arrays through memory maps.
"""

import os
from collections.abc import Iterator, Mapping
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from joblib import Parallel, delayed, parallel_config

from mediencoder.errors import FitError
from mediencoder.execution.imports import Batch, follow
from mediencoder.execution.workers import WORKER_DIED, Work, die_with, run_unit


class _Imports:
    """Brings a worker's imports up to date as it is unpickled, and so before the arguments after it are."""

    def __init__(self) -> None:
        self.batch = Batch()

    def __reduce__(self) -> tuple:
        return follow, (self.batch, True)


def _run(_: _Imports, parent: int, work: Work, name: Any, unit: Any) -> tuple[Any, Any]:
    if os.getpid() != parent:  # joblib stays in the caller's process where it can't start others
        die_with(parent)
    return name, run_unit(work, unit)


def on_spawned(work: Work, units: Mapping[Any, Any], workers: int) -> Iterator[tuple[Any, Any]]:
    """Each unit's name and result as it finishes."""
    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(workers, return_as="generator_unordered", batch_size=1, mmap_mode="c")
    imports = _Imports()
    try:
        yield from parallel(delayed(_run)(imports, os.getpid(), work, *item) for item in units.items())
    except BrokenProcessPool as error:
        raise FitError(WORKER_DIED.format(where="")) from error
