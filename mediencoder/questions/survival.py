"""Survival: the risk by a horizon, and the restricted mean.

A censored outcome is replaced by the transform of Rubin and van der Laan (2007), which has the same conditional mean if
either the model of censoring or the model of events is right. With F the cumulative incidence, S the chance of no event
of either kind, and G that of not being censored:

    Y*(t) = 1{event by t} / G(T−) + Σ over periods s ≤ t of (F(t) − F(s)) / S(s) · (censored in s − its hazard) / G(s)
"""

import functools
from dataclasses import replace

import numpy as np

from mediencoder.cohort.cohort import CENSORED, COMPETING, EVENT, Cohort, FollowUp
from mediencoder.config.constants import LEAST_CHANCE
from mediencoder.questions.delayed_entry import Transform, truncated
from mediencoder.questions.periods import Periods, periods_of
from mediencoder.questions.question import Missingness, Outcomes, Question
from mediencoder.questions.rows import ROWS_AT_ONCE

POINTS = 20
"""The horizons at which the risks are traced."""


def transform(
    period: np.ndarray, status: np.ndarray, event: np.ndarray, competing: np.ndarray, censoring: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Y* at the end of each period, (subjects, periods), each subject's 1/G(T−), and G at the horizon.

    `period` is the one in which a subject's follow-up ended, with `status` −1 for one followed to the horizon. The
    others are hazards, (subjects, periods). Within a period, events come before censoring.
    """
    periods = np.arange(event.shape[1])
    last, free = period[:, None] == periods, np.cumprod((1 - event - competing).clip(0), 1)
    incidence = np.cumsum(event * np.pad(free[:, :-1], ((0, 0), (1, 0)), constant_values=1), 1)
    followed = np.cumprod(1 - censoring, 1)
    weight = 1 / np.where(period > 0, followed[np.arange(len(period)), period - 1], 1).clip(LEAST_CHANCE)
    lost = last & (status == CENSORED)[:, None]
    surprise = lost - ((period[:, None] > periods) | lost) * censoring
    surprise /= followed.clip(LEAST_CHANCE) * free.clip(1e-6)
    seen = (period[:, None] <= periods) * ((status == EVENT) * weight)[:, None]
    return seen + incidence * surprise.cumsum(1) - (incidence * surprise).cumsum(1), weight, followed[:, -1]


def _censored(periods: Periods, models: Missingness) -> Transform:
    hazards = [models.hazards(*periods.at_risk(kind), len(periods.ends)) for kind in (EVENT, COMPETING, CENSORED)]
    return lambda rows: transform(periods.last[rows], periods.status[rows], *(of(rows) for of in hazards))


def _outcomes(cohort: Cohort, follow_up: FollowUp, models: Missingness) -> Outcomes:
    time, origin, horizon, periods = follow_up.time, follow_up.origin, follow_up.horizon, periods_of(follow_up)
    transformed = _censored(periods, models) if follow_up.entry is None else truncated(cohort, periods, models)
    ends, traced = periods.ends, np.linspace(origin, horizon, POINTS + 1)[1:]
    points = np.unique(np.searchsorted(ends, traced, side="right").clip(1) - 1)
    risks, lost_time, uncensored = np.empty((cohort.n, len(points))), np.empty(cohort.n), np.empty(cohort.n)
    for rows in (slice(start, start + ROWS_AT_ONCE) for start in range(0, cohort.n, ROWS_AT_ONCE)):
        values, weight, uncensored[rows] = transformed(rows)
        early = (periods.status[rows] == EVENT) * weight * (ends[periods.last[rows]] - time[rows])
        risks[rows], lost_time[rows] = values[:, points], values[:, :-1] @ np.diff(ends) + early
    over_time = dict(zip(ends[points].tolist(), risks.T, strict=True))
    return Outcomes(risks[:, -1].copy(), {"restricted_mean": horizon - origin - lost_time}, over_time, uncensored)


def amend(question: Question, cohort: Cohort) -> Question:
    """The question with transformed outcomes in place of censored ones."""
    if cohort.follow_up is None:
        return question
    return replace(question, outcomes=functools.partial(_outcomes, cohort, cohort.follow_up))
