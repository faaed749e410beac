"""One data set, checked and ready to analyse."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mediencoder.cohort.matrix.block import Block
from mediencoder.cohort.two_phase import Subsample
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
    entry: np.ndarray | None = None
    """When each came under observation, on the scale of `time`; None if nobody did so after the origin."""
    origin: float = 0.0
    """The time from which risks are counted."""
    survivor_weights: np.ndarray | None = None
    """With delayed entry, the factor 1/S(entry) in the cohort's weights. A fit by risk sets has no need of it."""

    @property
    def starts(self) -> np.ndarray:
        """A subject is at risk at t if `starts` < t ≤ `time`. It is −∞ for those who are followed from the origin."""
        if self.entry is None:
            return np.full(len(self.time), -np.inf)
        return np.where(self.entry > self.origin, self.entry, -np.inf)

    def take(self, rows: np.ndarray) -> "FollowUp":
        entry, factor = (None if each is None else each[rows] for each in (self.entry, self.survivor_weights))
        return replace(self, time=self.time[rows], status=self.status[rows], entry=entry, survivor_weights=factor)


class WeightModel(NamedTuple):
    """How the error of the coefficients that weights were fitted with reaches them. Both are (n, coefficients)."""

    gradient: np.ndarray
    """Of each subject's log weight."""
    influence: np.ndarray
    """Each subject's part in the coefficients' error."""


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
    """Positive sampling weights with mean 1. They include those of a `subsample` and of delayed entry."""
    subsample: Subsample | None = None
    """How the subjects were drawn from a cohort whose other members weren't assayed."""
    entry_model: WeightModel | None = None
    """That of the weights for delayed entry."""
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
            follow_up=self.follow_up and self.follow_up.take(rows),
            subsample=self.subsample and self.subsample.take(rows),
            entry_model=self.entry_model and WeightModel(*(part[rows] for part in self.entry_model)),
            layers={name: block.take(rows) for name, block in self.layers.items()},
            matched=_renumbered(self.matched, rows),
            imputations=tuple(copy.take(rows) for copy in self.imputations),
        )


def _renumbered(labels: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
    return None if labels is None else np.unique(labels[rows], return_inverse=True)[1]
