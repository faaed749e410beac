"""Reading an outcome that is followed over time."""

import re

import numpy as np

from mediencoder.cohort.cohort import CENSORED, COMPETING, EVENT, FollowUp
from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.cohort.roles.column import Column
from mediencoder.cohort.roles.outcome import Response
from mediencoder.errors import InputError
from mediencoder.wording.phrases import counted, some

_CENSORING_NAME = re.compile(r"(?<![a-z])(cens(or[a-z]*)?|cnsr|alive|living|survived|survivor)(?![a-z])", re.IGNORECASE)


def _flags(column: Column, events: np.ndarray, response: Column, ledger: Ledger) -> np.ndarray:
    flags = column.numbers("Mark competing events with 1, and all other rows with 0.")
    if len(odd := np.setdiff1d(flags[ledger.kept & ~np.isnan(flags)], (0, 1))):
        raise InputError(f"{column.where} has the value {odd[0]:g}. Mark competing events with 1, and the rest with 0.")
    if len(both := ledger.ids[(flags == 1) & (events == 1) & ledger.kept]):
        raise InputError(
            f"{response.where} and {column.where} both mark an event in {counted(len(both), 'row')} ({some(both)}). "
            "Follow-up ends in one way: mark only the event that came first."
        )
    return np.where(events == 1, 0, flags)


def read_times(inputs: Roles, response: Response, ledger: Ledger) -> tuple[np.ndarray, np.ndarray]:
    """Every row's time, and how its follow-up ended. Either is NaN where it is missing."""
    assert inputs.time
    column, rule = inputs.outcome
    if not rule.event and _CENSORING_NAME.search(f"{column.name} {response.event}"):
        raise InputError(
            f"By its name or labels, 1 in {column.where} may mark those who had no event. Say which value is the "
            "event, as in `event: [0]`; in Python, pass 1 for the event, under another name."
        )
    time = inputs.time.numbers("Give the time from baseline as a number, such as days.")
    if len(negative := ledger.ids[(time < 0) & ledger.kept]):
        raise InputError(
            f"{inputs.time.where} has {counted(len(negative), 'negative time')} (rows {some(negative)}). Follow-up "
            "starts at 0: correct them, remove subjects whose event came before baseline, or list a code for missing "
            "under the file's `missing_values`."
        )
    competing = _flags(inputs.competing, response.values, column, ledger) if inputs.competing else response.competing
    status = np.select([response.values == 1, competing == 1], [EVENT, COMPETING], CENSORED)
    return time, np.where(np.isnan(response.values + competing), np.nan, status)


def _suggestion(time: np.ndarray, groups: dict[str, np.ndarray]) -> str:
    reach = min(float(np.quantile(time[rows], 0.75)) or float(time[rows].max()) for rows in groups.values())
    if reach <= 0:
        return "Check the times, which are all 0 in a group."
    step = 10.0 ** np.floor(np.log10(reach) - 0.5)
    round_time = f"{reach // step * step:.10g}"
    return (
        f"With `horizon: {round_time}` (in Python, `horizon={round_time}`), about a quarter of the subjects or more "
        f"are still followed{' in every arm' if len(groups) > 1 else ''}."
    )


def followed(
    time: np.ndarray, status: np.ndarray, horizon: float | None, arms: dict[str, np.ndarray], column: Column
) -> FollowUp:
    """The follow-up of the rows used, if it reaches the horizon in each of `arms`, which are masks by name."""
    groups = {name: rows for name, rows in arms.items() if rows.any()}
    if horizon is None:
        raise InputError(
            f"Survival needs a `horizon`, the time by which risks are compared. {column.where} runs from "
            f"{time.min():g} to {time.max():g}. {_suggestion(time, groups)}"
        )
    for name, rows in groups.items():
        # Where nobody was censored, every fate is known however soon follow-up ended.
        if horizon > (last := time[rows].max()) and (horizon > time.max() or (status[rows] == CENSORED).any()):
            raise InputError(
                f"The horizon {horizon:g} is past the follow-up of {name}, which ends at {last:g} in {column.where}, "
                f"so the risk by then can't be known. {_suggestion(time, groups)}"
            )
    events = time[status == EVENT]
    if not len(events):
        raise InputError("No subject's follow-up ends in the event. Check which value of the outcome marks it.")
    if events.min() > horizon:
        raise InputError(
            f"No event comes by the horizon {horizon:g}: the first in {column.where} is at {events.min():g}. Give "
            f"the horizon in the same units. {_suggestion(time, groups)}"
        )
    return FollowUp(time, status.astype(np.int64), float(horizon))
