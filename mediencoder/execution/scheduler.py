"""Units of work on a Dask cluster."""

import functools
import importlib
import pickle
import random
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import cloudpickle

from mediencoder.errors import FitError, InputError
from mediencoder.execution.imports import Batch, follow
from mediencoder.execution.workers import Work, run_unit
from mediencoder.version import code_version

_CONNECT_SECONDS = 15
# The threads of a process share its random generators and thread pools, so two units at once would disturb each other.
_ONE_AT_A_TIME = threading.Lock()


@functools.cache
def _give_dask_its_own_generator() -> None:
    """A worker's other threads draw from Python's `random` as they measure and send results, while a unit seeds it."""
    generator = random.Random()
    own = {name: getattr(generator, name, getattr(random, name)) for name in random.__all__}
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in ("dask", "distributed", "tornado"):
            for key, value in list(vars(module).items()):
                if value is random:
                    setattr(module, key, SimpleNamespace(**own))
                elif key in own and value is getattr(random, key):
                    setattr(module, key, own[key])


def _run(work: bytes, unit: bytes, batch: bytes) -> Any:
    with _ONE_AT_A_TIME:
        _give_dask_its_own_generator()
        follow(pickle.loads(batch), same_machine=False)
        return run_unit(pickle.loads(work), pickle.loads(unit))


def _on_a_worker(version: str) -> Callable[..., Any]:
    """`_run` behind a check of the worker's version. A local function is sent whole, so any version can run it."""

    def checked(work: bytes, unit: bytes, batch: bytes) -> Any:
        there = importlib.import_module("mediencoder.version")
        installed = there.code_version() if hasattr(there, "code_version") else there.__version__
        if installed != version:
            raise InputError(
                f"A Dask worker has mediencoder {installed}, and this is {version}. "
                "Install the same version everywhere, with the same edits if any, and restart the workers."
            )
        return _run(work, unit, batch)

    return checked


def on_cluster(work: Work, units: Mapping[Any, Any], scheduler: str) -> Iterator[tuple[Any, Any]]:
    """Each unit's name and result as it finishes. Dask gives a lost worker's units to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError("A scheduler needs Dask. In your clone, run: pip install '.[cluster]'") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Start one with `dask scheduler`, "
            "or leave `scheduler` out to run on this machine."
        ) from None
    with client:
        if any(threads > 1 for threads in client.nthreads().values()):
            print(
                "A Dask worker runs one fit at a time. To use every core, give --nthreads 1 and more workers.",
                file=sys.stderr,
            )
        run, batch = _on_a_worker(code_version()), pickle.dumps(Batch())
        # A task, unlike scattered data, is computed again when the worker that holds it is lost.
        shared = client.submit(bytes, cloudpickle.dumps(work), pure=False)
        names = {
            client.submit(run, shared, cloudpickle.dumps(unit), batch, pure=False): name for name, unit in units.items()
        }
        for future in distributed.as_completed(list(names), loop=client.loop):
            name = names.pop(future)
            try:
                result = future.result()
            except (distributed.KilledWorker, distributed.CancelledError) as error:
                raise FitError(f"The cluster lost {name} ({error}). Run the same command again to resume.") from None
            yield name, result
            future.release()
