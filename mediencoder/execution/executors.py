"""One way to run units of work, wherever they run."""

import multiprocessing
import sys
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from joblib import cpu_count

from mediencoder.execution.forked import on_forks
from mediencoder.execution.scheduler import on_cluster
from mediencoder.execution.spawned import on_spawned
from mediencoder.execution.workers import Work, run_unit

Name = TypeVar("Name")


def _can_fork() -> bool:
    """Neither CUDA nor the threads that autograd starts for a GPU survive a fork."""
    torch = sys.modules.get("torch")
    return sys.platform == "linux" and not (torch and torch.cuda.device_count())


def execute(
    work: Work, units: Mapping[Name, Any], workers: int | None, scheduler: str | None = None
) -> Iterator[tuple[Name, Any]]:
    """Yield each unit's name with `work(unit)`, in the order that they finish.

    Every unit runs on one thread, so its result is the same wherever it runs. An error in a unit is raised here and
    stops the rest. Import what `work` needs before calling, so that forked workers don't each import it.

    Parameters
    ----------
    workers
        Local processes; None for the cores available. With one, units run in this process.
    scheduler
        The address of a Dask scheduler, to use its workers instead.
    """
    if not units:
        return
    workers = workers or cpu_count()
    if scheduler:
        yield from on_cluster(work, units, scheduler)
    elif min(workers, len(units)) == 1 or multiprocessing.current_process().daemon:  # a daemon can't have children
        for name, unit in units.items():
            yield name, run_unit(work, unit)
    elif _can_fork():
        yield from on_forks(work, units, min(workers, len(units)))
    else:
        yield from on_spawned(work, units, workers)
