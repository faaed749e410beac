"""What a question is made of. Each kind of question replaces the part that it changes, so that they combine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from mediencoder.nuisance.basis import Term
from mediencoder.nuisance.design_matrix import World
from mediencoder.nuisance.rows import Rows


@dataclass(frozen=True)
class Treatments:
    """The worlds that are compared. θ(a, b) has the treatment of world a, and the mediators of world b."""

    seen: World
    worlds: Sequence[World]
    unit: float = 1.0
    """Differences between worlds are divided by this, to be in the user's units."""
    step: float = 1.0
    """How far the comparison moves `Cohort.exposure`."""
    grid: Callable[[], Sequence[tuple[float, World]]] = tuple
    """Doses at which to trace the mean outcome."""


@dataclass(frozen=True)
class Outcomes:
    """Values for each subject whose conditional means are the ones asked about."""

    main: np.ndarray
    others: dict[str, np.ndarray] = field(default_factory=dict)
    """Outcomes on other scales, by name."""
    over_time: dict[float, np.ndarray] = field(default_factory=dict)
    """The main outcome at earlier horizons."""
    uncensored: np.ndarray | None = None
    """Each subject's chance of being followed to the horizon."""


@dataclass(frozen=True)
class Question:
    """Who is compared, in which worlds, and on what."""

    treatments: Treatments
    outcomes: Callable[[Sequence[Term]], Outcomes]
    """Given the terms that a model of censoring or response may read. Without any it gives a rough outcome, which
    is NaN where it is missing."""
    rows: Rows
