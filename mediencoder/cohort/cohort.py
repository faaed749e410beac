"""One data set, checked and ready to analyse."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mediencoder.cohort.matrix.block import Block
from mediencoder.errors import Notice

CENSORED, EVENT, COMPETING = 0, 1, 2


@dataclass(frozen=True)
class Dose:
    """A continuous exposure."""

    values: np.ndarray
    """float64, in the user's units: (n,)."""
    shift: float | None = None
    """The change in everyone's dose whose effect is asked for; None asks for the average slope."""


@dataclass(frozen=True)
class FollowUp:
    """How long each subject was followed, and how that ended."""

    time: np.ndarray
    status: np.ndarray
    """`CENSORED`, `EVENT` or `COMPETING`, at `time`."""
    horizon: float


@dataclass(frozen=True)
class Cohort:
    """Subjects in a fixed order, with every role resolved. Each array has one entry per subject."""

    ids: np.ndarray
    treatment: np.ndarray
    """Arm numbers, which index `levels`; 0 is the reference. With a dose they mark its lower and upper half, which
    serve only to spread it over the folds."""
    outcome: np.ndarray
    """float64; NaN only where a missing outcome is kept and weighted for. With follow-up it is 1 for an event seen
    by the horizon, and else 0."""
    covariates: Block
    """May have no column."""
    mediators: Block
    exact: Block | None = None
    """Covariates that bypass compression."""
    levels: tuple[str, ...] = ("0", "1")
    clusters: np.ndarray | None = None
    """Cluster numbers 0, 1, ..."""
    weights: np.ndarray | None = None
    """Positive sampling weights with mean 1."""
    subgroups: dict[str, np.ndarray] = field(default_factory=dict)
    """Per baseline covariate, each subject's subgroup as text."""
    dose: Dose | None = None
    follow_up: FollowUp | None = None
    layers: dict[str, Block] = field(default_factory=dict)
    """Ordered layers by name. `mediators` then holds their columns side by side, in that order."""
    matched: np.ndarray | None = None
    """Set numbers 0, 1, ... `clusters` then holds the sets, or larger clusters that keep them whole."""
    imputations: tuple["Cohort", ...] = ()
    """Every completed copy of a multiply imputed data set, with the same subjects and columns. The first has this
    cohort's values."""
    groups: dict[str, np.ndarray] = field(default_factory=dict)
    """Each group's positions in `mediators`, in order. None is empty, and they may overlap."""
    labels: dict[str, str] = field(default_factory=dict)
    """The user's text for a column in any role, by its name here."""
    treatment_name: str = "treatment"
    outcome_name: str = "outcome"
    notices: tuple[Notice, ...] = ()
    flow: tuple[tuple[str, int], ...] = ()
    """Steps from rows read to rows used, each with the rows left after it."""
    counts: dict[str, Any] = field(default_factory=dict)
    """What was dropped and imputed, as plain values."""
    fingerprints: dict[str, str] = field(default_factory=dict)
    """A digest of each input."""
    raw_fingerprints: dict[str, str] = field(default_factory=dict)
    """A digest of each transformed input as it was read. Processors round a logarithm differently, so only this one
    is the same on every machine. An input is unchanged if either digest is."""
    preprocessing: dict[str, Any] = field(default_factory=dict)
    """Arrays and plain values that bring new subjects' columns to the same form."""

    @property
    def n(self) -> int:
        return len(self.treatment)

    @property
    def exposure(self) -> np.ndarray:
        """The treatment as regressors: a 0/1 column for each arm but the reference, or the standardised dose."""
        if self.dose is None:
            return np.eye(len(self.levels))[self.treatment, 1:]
        return ((self.dose.values - self.dose.values.mean()) / self.dose.values.std())[:, None]

    @property
    def observed(self) -> np.ndarray:
        """Whether each subject's outcome is known."""
        return ~np.isnan(self.outcome)

    @property
    def binary_outcome(self) -> bool:
        return bool(np.isin(self.outcome[self.observed], (0, 1)).all())

    @property
    def row_weights(self) -> np.ndarray:
        """The sampling weights, or ones."""
        return np.ones(self.n) if self.weights is None else self.weights

    def take(self, rows: np.ndarray) -> "Cohort":
        """The study on those rows, which may repeat."""
        return replace(
            self,
            ids=self.ids[rows],
            treatment=self.treatment[rows],
            outcome=self.outcome[rows],
            covariates=self.covariates.take(rows),
            mediators=self.mediators.take(rows),
            exact=self.exact and self.exact.take(rows),
            clusters=_renumbered(self.clusters, rows),
            weights=None if self.weights is None else self.weights[rows] / self.weights[rows].mean(),
            subgroups={name: labels[rows] for name, labels in self.subgroups.items()},
            dose=self.dose and replace(self.dose, values=self.dose.values[rows]),
            follow_up=self.follow_up
            and replace(self.follow_up, time=self.follow_up.time[rows], status=self.follow_up.status[rows]),
            layers={name: block.take(rows) for name, block in self.layers.items()},
            matched=_renumbered(self.matched, rows),
            imputations=tuple(copy.take(rows) for copy in self.imputations),
        )


def _renumbered(labels: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
    return None if labels is None else np.unique(labels[rows], return_inverse=True)[1]
