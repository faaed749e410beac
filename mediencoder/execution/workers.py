"""What every kind of worker does around a unit of work."""

import functools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil
from threadpoolctl import ThreadpoolController

Work = Callable[[Any], Any]

WORKER_DIED = (
    "A worker process died{where}, most often because memory ran out. "
    "Run the same command again, with fewer workers if it happens twice."
)


@functools.lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Finding the pools takes milliseconds, so it is redone only after an import."""
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS, OpenMP and torch to one thread, so that sums are added in the same order in every process."""
    torch = sys.modules.get("torch")
    threads = torch.get_num_threads() if torch else 1
    pools = _thread_pools(len(sys.modules))
    # After a fork, any limit makes OpenBLAS start its threads again, and they spin on the other workers' cores.
    with pools.select(filepath=[pool["filepath"] for pool in pools.info() if pool["num_threads"] != 1]).limit(limits=1):
        if torch and threads > 1:
            torch.set_num_threads(1)
        try:
            yield
        finally:
            if torch and threads > 1:
                torch.set_num_threads(threads)


def run_unit(work: Work, unit: Any) -> Any:
    """`work(unit)` on one thread."""
    with one_thread():
        return work(unit)


@functools.cache
def die_with(parent: int) -> None:
    """End this process as soon as `parent` is gone, even if it was killed outright."""

    # Asking for our own parent wouldn't do: on Windows an orphan keeps its number, and a launcher may stand between.
    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
