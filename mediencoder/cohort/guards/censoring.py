"""Noticing a survival outcome that is analysed as if nobody were censored."""

from collections.abc import Iterator

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.guards.clues import is_among, is_named, labels_of, values_of
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.cohort.roles.column import MAX_LEVELS, Column
from mediencoder.errors import Notice

_UNITS = "(time|days?|weeks?|months?|mos?|years?|yrs?)"
_ENDS = "(os|pfs|dfs|rfs|dss|efs|dfi|pfi|surv|survival|fu|follow ?up|event|death|person)"
_SURVIVAL_TIME = rf"(.* )?({_ENDS} ?{_UNITS}|{_UNITS} (to|until|of follow ?up|{_ENDS})|survival|tte|ttp)( .*)?|{_ENDS}"
_ANY_TIME = rf"(.* )?({_UNITS}|duration|aval|t|stop|lenfol)\d*( .*)?"
_STATUS = (
    r"(.* )?(events?|cens|censor(ed|ing)?|cnsr|dead|death|died|deceased|relapsed?|recurrence|failure)( .*)?"
    rf"|((vital|{_ENDS}) ?)?(status|stat)|delta|fstat|{_ENDS}"
)


def _is_duration(values: np.ndarray) -> bool:
    known = values[~np.isnan(values)]
    return len(np.unique(known)) > MAX_LEVELS and known.min() >= 0


def _cure(status: str, time: str) -> str:
    return (
        f"Set `outcome: {{column: {status}, time: {time}, horizon: ...}}`, with `event` for the value that marks the "
        "event; in Python, `outcome=status, time=times, horizon=...`."
    )


def censored_time(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """An outcome that looks like a time to an event: by its name, a status beside it, or a heap at the study's end."""
    column, values = inputs.outcome[0], values_of(inputs.outcome[0])
    if cohort.follow_up or not _is_duration(values):
        return
    others = [each for each in inputs.beside if not is_among(each, [column, inputs.treatment[0]])]
    status = [each for each in others if is_named(each, _STATUS) and 2 <= len(set(labels_of(each)) - {-1}) <= 4]
    timed, last = is_named(column, _ANY_TIME), np.nanmax(values)
    # A score heaps at its ceiling too, but a score is seldom this fine, and its ceiling is usually 1 or 100.
    fine = len(np.unique(values)) > min(cohort.n / 4, 100) and last not in (1, 100) and (values == 0).mean() < 0.02
    heaped = (values == last).mean() > 0.1 and (timed or fine)
    if is_named(column, _SURVIVAL_TIME) or (timed and status) or heaped:
        sign = f", with {status[0].name!r} beside it" if status else f", cut off at {last:g}" if heaped else ""
        yield Notice(
            "censored_outcome",
            f"{column.where} looks like a censored time{sign}. It was read as if every event had been seen, so shorter "
            f"follow-up passes for an earlier event. {_cure(status[0].name if status else 'STATUS', column.name)}",
        )


def _time_of(status: Column, inputs: Roles) -> Column | None:
    fits = _SURVIVAL_TIME + "|time" if is_named(status, _STATUS) else None
    return next(
        (each for each in inputs.beside if fits and is_named(each, fits) and _is_duration(values_of(each))), None
    )


def event_without_time(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """An event that is analysed as yes or no, though those without it were followed for unequal times."""
    column = inputs.outcome[0]
    if cohort.follow_up or not cohort.binary_outcome or not (time := _time_of(column, inputs)):
        return
    if len(np.unique(values_of(time)[cohort.outcome == 0])) > 2:
        yield Notice(
            "censored_outcome",
            f"{column.where} was read as yes or no, but {time.name!r} suggests that follow-up was censored, so "
            f"longer follow-up passes for a higher risk. {_cure(column.name, time.name)}",
        )
