"""Times to an event that follow from the signal, with censoring and a competing event."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, roots_legendre

from mediencoder.cohort.cohort import CENSORED, COMPETING, EVENT, FollowUp

_NOISE, _PACE = 1.5, 0.5
_STUDY_ENDS = 1.5  # in horizons
_NODES, _WEIGHTS = roots_legendre(12)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


@dataclass(frozen=True)
class Study:
    """How subjects are followed. Each share is the chance of that ending by the horizon, were it the only one."""

    horizon: float
    event_rate: float
    censored: float
    competing: float
    delayed_entry: bool = False


class EventTimes:
    """A log-normal time, which a larger signal shortens. The competing event strikes everyone at one steady rate."""

    def __init__(self, study: Study, population: np.ndarray) -> None:
        """`population` is the signal of each of its members."""
        self.study, self.rival = study, np.log(1 / (1 - study.competing))
        self.cut = brentq(lambda cut: ndtr((population - cut) / _NOISE).mean() - study.event_rate, -1e3, 1e3)

    def _by(self, signal: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The chance that the event's time has passed and the competing one's has not, at `times` in horizons."""
        return ndtr((signal[:, None] - self.cut + np.log(times) / _PACE) / _NOISE) * np.exp(-self.rival * times)

    def risk(self, signal: np.ndarray) -> np.ndarray:
        """The cumulative incidence at the horizon."""
        at_horizon = self._by(signal, np.ones(1))[:, 0]
        return at_horizon + self.rival * self._by(signal, _NODES) @ _WEIGHTS if self.rival else at_horizon

    def restricted_mean(self, signal: np.ndarray) -> np.ndarray:
        """The horizon less the mean time lost to the event before it. A competing event loses none."""
        return self.study.horizon * (1 - self._by(signal, _NODES) @ (_WEIGHTS * (1 + self.rival * (1 - _NODES))))

    def draw(
        self, signal: np.ndarray, leaving: np.ndarray, rng: np.random.Generator, entry: np.ndarray | None = None
    ) -> tuple[FollowUp, np.ndarray]:
        """What is seen, and the event's time without censoring, which is infinite after a competing event.

        `leaving` is each subject's log rate of censoring, up to a constant. It applies from any `entry`, in horizons.
        """
        n, study = len(signal), self.study
        event = np.exp(-_PACE * (signal - self.cut + _NOISE * rng.standard_normal(n)))
        level = brentq(lambda level: -np.expm1(-level * np.exp(leaving)).mean() - study.censored, 0, 1e6)
        times = np.empty((3, n))
        with np.errstate(divide="ignore"):
            stay = rng.exponential(size=n) / (level * np.exp(leaving))
            times[CENSORED] = np.minimum(stay if entry is None else entry + stay, _STUDY_ENDS)
            times[COMPETING] = rng.exponential(size=n) / self.rival
        times[EVENT] = event
        uncensored = np.where(event < times[COMPETING], study.horizon * event, np.inf)
        entry = None if entry is None else study.horizon * entry
        return FollowUp(study.horizon * times.min(0), times.argmin(0), study.horizon, entry), uncensored
