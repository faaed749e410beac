"""One data set, checked and ready to analyse."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mediencoder.cohort.matrix.block import Block
from mediencoder.errors import Notice


@dataclass(frozen=True)
class Cohort:
    """Subjects in a fixed order, with every role resolved. Each array has one entry per subject."""

    ids: np.ndarray
    treatment: np.ndarray
    """Arm numbers, which index `levels`; 0 is the reference."""
    outcome: np.ndarray
    """float64; NaN only where a missing outcome is kept and weighted for."""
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

    @property
    def imputed_share(self) -> float:
        """The share of values that were imputed by a random draw, in the block where it is largest."""
        imputed = self.counts.get("values_drawn", {})
        return max((count / np.prod(getattr(self, role).shape) for role, count in imputed.items()), default=0.0)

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
            clusters=None if self.clusters is None else np.unique(self.clusters[rows], return_inverse=True)[1],
            weights=None if self.weights is None else self.weights[rows] / self.weights[rows].mean(),
            subgroups={name: labels[rows] for name, labels in self.subgroups.items()},
        )
