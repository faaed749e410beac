"""Follow-up in discrete time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import CENSORED, FollowUp
from mediencoder.cohort.risk_sets import at_risk
from mediencoder.config.constants import PERIODS

FOLLOWED = -1
"""The status of a subject who was followed to the horizon."""


class Periods(NamedTuple):
    """Each subject is at risk in the periods from `first` to `last`, counted from 0."""

    ends: np.ndarray
    """The time at which each period ends. The last is the horizon."""
    first: np.ndarray
    """It is past `last` for one who came and went between two events."""
    last: np.ndarray
    status: np.ndarray
    """How `last` ended."""

    def at_risk(self, kind: int) -> tuple[np.ndarray, np.ndarray]:
        """How many periods had passed when each stopped being at risk of that kind of ending, and who had it.

        Within a period, events come before censoring.
        """
        return self.last + (1 if kind != CENSORED else self.status <= CENSORED), self.status == kind


def period_ends(follow_up: FollowUp) -> np.ndarray:
    """Every time before the horizon at which someone entered or left, or a selection of too many, and the horizon.

    Half the selection gives periods with equally many such changes. The other half gives them equal shares of the risk
    set, so that they are short where few are at risk.
    """
    starts, time = follow_up.starts, follow_up.time
    times, changes = np.unique(np.append(time[time < follow_up.horizon], starts[starts > -np.inf]), return_counts=True)
    if len(times) > PERIODS:
        shares = changes / at_risk(starts, time, times).clip(1)
        progress = np.cumsum(changes / changes.sum() + shares / shares.sum())
        times = np.unique(times[np.searchsorted(progress, np.linspace(0, progress[-1], PERIODS))])
    return np.append(times, follow_up.horizon)


def periods_of(follow_up: FollowUp) -> Periods:
    """The follow-up in periods. A subject is at risk in one if under observation at the median time of its events.

    That is exact for a period whose events are at one time, and otherwise as good as the actuarial rule.
    """
    time, starts, horizon, ends = follow_up.time, follow_up.starts, follow_up.horizon, period_ends(follow_up)
    survived = (time > horizon) | ((time == horizon) & (follow_up.status == CENSORED))
    status, last = np.where(survived, FOLLOWED, follow_up.status), np.searchsorted(ends, time.clip(max=horizon))
    middles, ended = ends.copy(), status > CENSORED
    medians = pd.Series(time[ended]).groupby(last[ended]).median()
    middles[medians.index] = medians
    last = last - ((status == CENSORED) & (time < middles[last]))
    first = np.searchsorted(middles, starts, side="right")
    first = np.where(ended, np.minimum(first, last), first)
    unseen = first > last
    first[unseen], last[unseen], status[unseen] = len(ends), len(ends) - 1, FOLLOWED
    return Periods(ends, first, last, status)
