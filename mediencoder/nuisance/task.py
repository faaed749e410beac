"""One nuisance function of one fold, as something to fit."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Kind = Literal["mean", "probability", "arm"]
"""A regression; a regression of values in [0, 1] on the logit scale; or the chance of each arm."""


@dataclass(frozen=True)
class Features:
    """What a function may read, for every subject."""

    inputs: np.ndarray
    """For networks and users' learners: (n, few)."""
    design: np.ndarray
    """For the penalised fit: (n, many)."""
    groups: np.ndarray
    """A number for each column of `design`; columns with the same number share a penalty."""

    def beside(self, other: "Features") -> "Features":
        groups = np.concatenate([self.groups, other.groups + self.groups.max(initial=-1) + 1])
        return Features(np.hstack([self.inputs, other.inputs]), np.hstack([self.design, other.design]), groups)

    @classmethod
    def of(cls, inputs: np.ndarray, *blocks: np.ndarray) -> "Features":
        """Features whose design is `blocks`, each a group."""
        return cls(inputs, np.hstack(blocks), np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks]))


@dataclass(frozen=True)
class Task:
    """Fit `target` on `rows`, and predict for everyone."""

    name: str
    kind: Kind
    features: Features
    target: np.ndarray
    """(n,); read on `rows` alone. Arm numbers for the kind `arm`."""
    rows: np.ndarray
    seed: tuple[int, ...]
    offset: np.ndarray | None = None
    """What the penalised fit adds to, on its own scale: (n,)."""
