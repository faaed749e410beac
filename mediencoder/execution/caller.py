"""Leaving the calling program as it was."""

import random
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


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
