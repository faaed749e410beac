"""Noticing follow-up that is analysed as if everyone had been at risk from time 0, and could end in only one event."""

from collections.abc import Iterator

import numpy as np

from mediencoder.cohort.cohort import CENSORED, COMPETING, EVENT, Cohort
from mediencoder.cohort.guards.clues import is_among, is_named, ranked, values_of
from mediencoder.cohort.risk_sets import restarts
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.cohort.roles.column import Column
from mediencoder.errors import Notice

_ENTRY = (
    r"(.* )?(t ?start|start|begin|entry|enter(ed)?|enrol+(ed|ment)?|recruit(ed|ment)?|inclusion|baseline|from|left|t ?0"
    r"|time ?[01]|age ?(in|0))( .*)?"
)
_AGE = r"(.* )?age.*"
_DEATH = r"((all cause|any|other|is) )?(deaths?|died|dead|deceased|mortality)( (flag|status|event|indicator))?"


def _entry_like(column: Column, time: np.ndarray) -> float:
    """How much a column looks like the entries: 0 unless it is on the exits' scale, below them and rising too."""
    values, by_name = values_of(column), is_named(column, _ENTRY)
    known = ~np.isnan(values)
    start, stop = values[known], time[known]
    if known.mean() < 0.8 or start.min() < 0 or (start > stop).mean() > 0.005 or (start > 0).mean() < 0.05:
        return 0.0
    if start.mean() < (0.02 if by_name else 0.15) * stop.mean() or (start == stop).mean() > 0.1:
        return 0.0
    if np.ptp(start) == 0 or np.ptp(stop - start) == 0 or np.ptp(stop) == 0:
        return 0.0
    with_exit, with_length = np.corrcoef(ranked(np.column_stack([start, stop, stop - start])).T)[0, 1:]
    # The time to an earlier event, such as progression, also lies below the exit. But it foretells a longer wait.
    unnamed = with_exit > 0.25 and with_length < 0.05 and len(np.unique(start)) > 2
    unnamed = unnamed and (stop.min() > 0.25 * np.median(stop) or np.isin(start[start > 0], stop).mean() > 0.95)
    likely = with_exit * np.sqrt(len(start)) > 3 and (by_name or unnamed)
    return likely * (by_name + float(start.mean() / stop.mean()))


def late_entry(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """Times that look like ages, or a column beside them that looks like entries or the starts of rows."""
    if cohort.follow_up is None or inputs.time is None or inputs.entry:
        return
    time, exit_column = cohort.follow_up.time, inputs.time
    others = [each for each in inputs.beside if not is_among(each, [exit_column, inputs.outcome[0]])]
    scores = [_entry_like(column, time) for column in others]
    start = others[int(np.argmax(scores))] if any(scores) else None
    ages = is_named(exit_column, _AGE) or (time.min() >= max(18, 0.4 * np.median(time)) and time.max() <= 115)
    key = f"Set `outcome: {{entry: {start.name if start else 'COLUMN'}}}`; in Python, `entry=`."
    by_row = np.argsort(exit_column.rows)
    if start and (restarts(values_of(start)[by_row], time[by_row]) > 0.1 or is_named(start, "t ?start")):
        yield Notice(
            "delayed_entry",
            f"{start.where} and {exit_column.name!r} look like start–stop rows, each a piece of one subject's "
            f"follow-up. Each row was read as a subject followed from 0, so the risks are too low. {key} A subject's "
            "rows are then joined.",
        )
    elif start or (ages and time.min() > 0.1 * np.median(time)):
        sign = (
            f"{start.where} looks like the time of a delayed entry" if start else f"{exit_column.where} looks like age"
        )
        yield Notice(
            "delayed_entry",
            f"{sign}, but everyone was taken to be at risk from 0. With delayed entry, the time before it passes for "
            f"time survived, which can reverse an effect. {key} If nobody entered at 0, set `origin` too: the time or "
            "age from which risks count. Or count `time` from each subject's entry.",
        )


def unlisted_deaths(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """A column of deaths beside an event that isn't death, where the dead count as censored."""
    if (follow_up := cohort.follow_up) is None or (follow_up.status == COMPETING).any():
        return
    censored = (follow_up.status == CENSORED) & (follow_up.time < follow_up.horizon)
    for column in inputs.beside:
        flags = values_of(column)
        if not is_named(column, _DEATH) or set(flags[~np.isnan(flags)]) != {0, 1}:
            continue
        # A column that is 1 for the living, or the outcome itself, marks no competing event.
        dead = int((censored & (flags == 1)).sum())
        if dead >= max(5, 0.1 * (follow_up.status == EVENT).sum()) and not is_among(column, [inputs.outcome[0]]):
            yield Notice(
                "censored_outcome",
                f"{column.where} is 1 for {dead:,} subjects who count as censored before the horizon, as if they could "
                "still have had the event. That overstates the risks. If death ended their follow-up, name under "
                "`competing` a column that is 1 for death without the event.",
            )
