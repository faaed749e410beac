"""Workers that are forked, and so start in milliseconds with the caller's imports and data already in place.

The standard pools don't serve here: they can't stop a unit under way, and can hang when a worker is killed.
"""

import gc
import multiprocessing
import os
import pickle
import signal
import traceback
from collections.abc import Iterator, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

import cloudpickle

from mediencoder.errors import FitError
from mediencoder.execution.workers import WORKER_DIED, Work, die_with, one_thread


def _portable(error: Exception) -> Exception:
    """The error in a form that survives the pipe, with the worker's traceback."""
    trace = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"In a worker:\n{trace}")
    return error


def _serve(work: Work, units: list[Any], pipe: Connection, parent: int) -> None:
    gc.freeze()  # a collection would touch, and so copy, every page inherited from the parent
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the parent acts on it
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    die_with(parent)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")  # for later imports
    # One thread also keeps OpenMP from waiting for the parent's threads, which a fork doesn't copy.
    with one_thread(), suppress(EOFError, ConnectionError):
        while True:
            unit = units[pipe.recv()]
            try:
                reply = cloudpickle.dumps((work(unit), None))
            except Exception as error:
                reply = cloudpickle.dumps((None, _portable(error)))
            print(end="", flush=True)  # a worker is killed when it is done, and would lose what a unit printed
            pipe.send_bytes(reply)


def on_forks(work: Work, units: Mapping[Any, Any], workers: int) -> Iterator[tuple[Any, Any]]:
    """Each unit's name and result as it finishes. Only results are pickled."""
    context = multiprocessing.get_context("fork")
    names, values = list(units), list(units.values())
    waiting = iter(range(len(names)))
    processes, pipes = [], []
    busy: dict[Any, Any] = {}

    def hand_out(pipe: Any) -> None:
        if (index := next(waiting, None)) is not None:
            busy[pipe] = names[index]
            with suppress(ConnectionError):  # a dead worker is reported when its pipe is read
                pipe.send(index)

    try:
        for _ in range(workers):
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(work, values, theirs, os.getpid()), daemon=True)
            process.start()
            processes.append(process)
            pipes.append(ours)
            theirs.close()
            hand_out(ours)
        while busy:
            pipe: Any = wait(list(busy))[0]
            name = busy.pop(pipe)
            try:
                result, error = pickle.loads(pipe.recv_bytes())
            except (EOFError, OSError):
                raise FitError(WORKER_DIED.format(where=f" during {name}")) from None
            if error is not None:
                raise error
            hand_out(pipe)
            yield name, result
    finally:
        for process in processes:
            process.kill()
        for process in processes:
            process.join()
        for pipe in pipes:
            pipe.close()
