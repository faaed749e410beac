"""Leaving the calling program as it was."""

import gc
import random
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_owned = threading.Event()


@contextmanager
def caller_undisturbed() -> Iterator[None]:
    """Put back the random states and warning filters, which some libraries change just by being imported."""
    with warnings.catch_warnings():
        import numpy as np  # here, because it adds filters too

        python_state, numpy_state = random.getstate(), np.random.get_state()
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Imports make a million objects that stay, and searching them for garbage takes a fifth of the time.

    In a process of our own (see `owning_the_process`) they are not searched later either, nor as it exits.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if _owned.is_set():
            gc.freeze()
        if was_on:
            gc.enable()


@contextmanager
def owning_the_process() -> Iterator[None]:
    """For a command, which has no calling program whose garbage would have to be collected."""
    _owned.set()
    try:
        yield
    finally:
        _owned.clear()
