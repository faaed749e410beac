"""One nuisance function of one fold, as something for a network or a user's learner to fit."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Kind = Literal["mean", "probability", "arm"]
"""A regression; a regression of values in [0, 1] on the logit scale; or the chance of each arm."""


@dataclass(frozen=True)
class Task:
    """Fit `target` on `rows`, and predict for everyone."""

    name: str
    kind: Kind
    inputs: np.ndarray
    """(n, few)"""
    target: np.ndarray
    """(n,); read on `rows` alone. Arm numbers for the kind `arm`."""
    rows: np.ndarray
    seed: tuple[int, ...]
