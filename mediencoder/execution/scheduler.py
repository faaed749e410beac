"""Units of work on a Dask cluster."""

import pickle
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import cloudpickle

from mediencoder.errors import FitError, InputError
from mediencoder.execution.workers import Work, extend_import_path, run_unit

_CONNECT_SECONDS = 15


def _run(work: bytes, unit: bytes, import_path: Sequence[str]) -> Any:
    extend_import_path(import_path)
    return run_unit(pickle.loads(work), pickle.loads(unit))


def on_cluster(work: Work, units: Mapping[Any, Any], scheduler: str) -> Iterator[tuple[Any, Any]]:
    """Each unit's name and result as it finishes. Dask gives a lost worker's units to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it with: pip install 'mediencoder[cluster]'") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Start one with `dask scheduler`, "
            "or leave `scheduler` out to run on this machine."
        ) from None
    with client:
        # A task, unlike scattered data, is computed again when the worker that holds it is lost.
        shared = client.submit(bytes, cloudpickle.dumps(work), pure=False)
        names = {
            client.submit(_run, shared, cloudpickle.dumps(unit), tuple(sys.path), pure=False): name
            for name, unit in units.items()
        }
        for future in distributed.as_completed(list(names), loop=client.loop):
            name = names.pop(future)
            try:
                result = future.result()
            except (distributed.KilledWorker, distributed.CancelledError) as error:
                raise FitError(f"The cluster lost {name} ({error}). Run the same command again to resume.") from None
            yield name, result
            future.release()
