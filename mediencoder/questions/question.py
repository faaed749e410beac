"""What a question is made of. Each kind of question replaces the part that it changes, so that they combine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from mediencoder.questions.rows import Rows


@dataclass(frozen=True)
class World:
    """Everyone's treatment, as it was or as it might have been."""

    main: np.ndarray
    """Unpenalised, and multiplied into the terms that vary: (n, k)."""
    splines: np.ndarray
    """A dose's penalised spline basis: (n, j)."""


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


class Missingness(Protocol):
    """The nuisance functions that stand in for outcomes that were not seen. Stage 2 fits them."""

    def hazards(
        self,
        reached: np.ndarray,
        ended: np.ndarray,
        periods: int,
        missed: np.ndarray | None = None,
        pooled: bool = False,
    ) -> Callable[[slice], np.ndarray]:
        """For any subjects, the chance of one kind of ending in each period, having reached it: (subjects, periods).

        Each was at risk in the periods after the first `missed`, up to `reached`, and `ended` says whether the last had
        this kind of ending. Each arm has a baseline hazard of its own, unless they are `pooled`.
        """

    def dropout(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Each subject's expected outcome and chance of having one, or None to leave missing outcomes missing."""


@dataclass(frozen=True)
class Question:
    """Who is compared, in which worlds, and on what."""

    treatments: Treatments
    outcomes: Callable[[Missingness], Outcomes]
    rows: Rows
