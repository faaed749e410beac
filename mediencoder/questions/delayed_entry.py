"""Delayed entry: an outcome whose conditional mean is the risk from the origin, for subjects who came later.

It is the fitted cumulative incidence F plus its influence function. With S the chance of no event of either kind,
Q(s, t) = (F(t) − F(s)) / S(s) the risk left after period s, and K the chance that a survivor is under observation:

    Y*(t) = F(t) + Σ over periods s ≤ t at risk of
            [(event in s − its hazard) · (1 − Q(s, t)) − (competing event in s − its hazard) · Q(s, t)] / K(s)

Without late entries this equals the transform for censoring alone. K grows with entries and falls with censoring:

    K(s) = K(s − 1) · (1 − hazard of censoring in s − 1) + chance of entering in s / S(s − 1)

Entries divide by S because the cohort's weights have already restored those who didn't live to enter. The arms share
their baseline hazards of events, so an arm with nobody at risk for a while has the others' times its hazard ratio.
"""

from collections.abc import Callable

import numpy as np

from mediencoder.cohort.cohort import CENSORED, COMPETING, EVENT, Cohort
from mediencoder.config.constants import LEAST_RELATIVE_CHANCE, OWN_RISK_SET
from mediencoder.questions.periods import Periods
from mediencoder.questions.question import Missingness
from mediencoder.questions.rows import ROWS_AT_ONCE

Transform = Callable[[slice], tuple[np.ndarray, np.ndarray, np.ndarray]]
"""For some subjects: Y* at the end of each period, the weight of an event of theirs, and K at the horizon."""

_TINY = 1e-6


def _before(chances: np.ndarray) -> np.ndarray:
    """The chance of reaching each period, from those of getting through each."""
    return np.cumprod(np.pad(chances[:, :-1].clip(0), ((0, 0), (1, 0)), constant_values=1), 1)


def observation(free: np.ndarray, censoring: np.ndarray, entering: np.ndarray) -> np.ndarray:
    """K, from S(s − 1) and the hazards of censoring and of entry, each (subjects, periods)."""
    chances = entering * _before(1 - entering) / free.clip(_TINY)
    for s in range(1, chances.shape[1]):
        chances[:, s] += chances[:, s - 1] * (1 - censoring[:, s - 1])
    return chances


def transform(
    at_risk: np.ndarray, ending: np.ndarray, event: np.ndarray, competing: np.ndarray, observed: np.ndarray
) -> np.ndarray:
    """Y* at the end of each period. `ending` is the status in a subject's last period, and `observed` is K."""
    free = _before(1 - event - competing)
    incidence, after = np.cumsum(event * free, 1), (free * (1 - event - competing)).clip(_TINY)
    own, rival = (
        at_risk * ((ending == kind) - hazard) / observed for kind, hazard in ((EVENT, event), (COMPETING, competing))
    )
    either = (own + rival) / after
    return incidence + own.cumsum(1) - incidence * either.cumsum(1) + (incidence * either).cumsum(1)


def truncated(cohort: Cohort, periods: Periods, models: Missingness) -> Transform:
    """The transform under fitted hazards. K is scaled to agree with the size of each arm's weighted risk sets."""
    first, last, count = periods.first, periods.last, len(periods.ends)
    event, competing = (
        models.hazards(*periods.at_risk(kind), count, first, pooled=True) for kind in (EVENT, COMPETING)
    )
    censoring = models.hazards(*periods.at_risk(CENSORED), count, first)
    entering = models.hazards(np.minimum(first + 1, count), first < count, count)
    steps, members = np.arange(count), np.eye(len(cohort.levels))[cohort.treatment] * cohort.row_weights[:, None]
    slices = [slice(start, start + ROWS_AT_ONCE) for start in range(0, cohort.n, ROWS_AT_ONCE)]

    def at_risk(rows: slice) -> np.ndarray:
        return (first[rows, None] <= steps) & (steps <= last[rows, None])

    def free(rows: slice) -> np.ndarray:
        return _before(1 - event(rows) - competing(rows))

    def totals(values: Callable[[slice], np.ndarray]) -> np.ndarray:
        return np.sum([members[rows].T @ values(rows) for rows in slices], axis=0).clip(_TINY)

    survivors, seen = totals(free), totals(at_risk)
    floor = LEAST_RELATIVE_CHANCE * seen / survivors

    def fitted(rows: slice) -> np.ndarray:
        return np.maximum(observation(free(rows), censoring(rows), entering(rows)), floor[cohort.treatment[rows]])

    scale = totals(lambda rows: at_risk(rows) / fitted(rows)) / survivors
    scale *= np.maximum(np.minimum(OWN_RISK_SET / seen, seen.sum(0) / survivors.sum(0) * survivors / seen), 1)

    def transformed(rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        observed = fitted(rows) * scale[cohort.treatment[rows]]
        ending = np.where(steps == last[rows, None], periods.status[rows, None], CENSORED)
        values = transform(at_risk(rows), ending, event(rows), competing(rows), observed)
        return values, 1 / observed[np.arange(len(values)), last[rows]], observed[:, -1].clip(max=1)

    return transformed
