"""What an imputation model must see beside the blocks, so that it weakens none of the links that are analysed."""

from dataclasses import dataclass

import numpy as np

from mediencoder.cohort.cohort import COMPETING, EVENT, Dose, FollowUp


def cumulative_hazard(time: np.ndarray, ended: np.ndarray) -> np.ndarray:
    """The Nelson–Aalen estimate at each subject's own time."""
    _, at, leaving = np.unique(time, return_inverse=True, return_counts=True)
    return np.cumsum(np.bincount(at, ended) / leaving[::-1].cumsum()[::-1])[at]


@dataclass(frozen=True)
class Known:
    """The roles that aren't blocks. Each array has one entry per subject."""

    arms: np.ndarray
    outcome: np.ndarray
    dose: Dose | None = None
    follow_up: FollowUp | None = None
    sets: np.ndarray | None = None
    """Matched sets or clusters, numbered from 0."""
    weights: np.ndarray | None = None
    ids: np.ndarray | None = None
    """For naming a subject in a message."""

    @property
    def exposure(self) -> np.ndarray:
        """A column for each arm but the reference; or the dose and its ranks, so that a link with it can bend."""
        if self.dose is None:
            return (self.arms[:, None] == np.arange(1, self.arms.max() + 1)).astype(float)
        return np.column_stack([self.dose.values, np.searchsorted(np.sort(self.dose.values), self.dose.values)])

    @property
    def design(self) -> np.ndarray:
        """The exposure, and the sampling weights if there are any."""
        return self.exposure if self.weights is None else np.column_stack([self.exposure, np.log(self.weights)])

    @property
    def outcomes(self) -> np.ndarray:
        """The outcome as predictors, (n, k). Mediators that act are tied to the first column.

        With follow-up they span each kind of event's flag and cumulative hazard (White and Royston 2009).
        """
        if self.follow_up is None:
            return self.outcome[:, None]
        columns = []
        for ended in (self.follow_up.status == EVENT, self.follow_up.status == COMPETING):
            if ended.any():
                hazard = cumulative_hazard(self.follow_up.time, ended)
                columns += [ended - hazard, hazard]
        return np.column_stack([*columns, self.outcome])
