"""Reading when each subject came under observation, and the origin from which risks are counted."""

import math

import numpy as np

from mediencoder.cohort.cohort import EVENT, FollowUp
from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.risk_sets import at_risk, nelson_aalen
from mediencoder.cohort.roles.column import Column
from mediencoder.config.data import Outcome
from mediencoder.errors import InputError
from mediencoder.wording.phrases import counted, some

UNSEEN = 0.03
"""The share of the time from origin to horizon in which nobody need be at risk, as before the very first entry."""
FEW_AT_RISK, THIN = 10, 0.1
"""An arm may have fewer than so many at risk for this share of that time without a warning."""
BORROWED = 0.5
"""The most of the cumulative hazard that may fall at times when an arm has nobody at risk."""


def read_entries(column: Column, time: np.ndarray, exit_column: Column, ledger: Ledger) -> np.ndarray:
    """Every row's time of entry, NaN where it is missing."""
    entry = column.numbers("Give the entry as a number on the scale of `time`, such as the age in years.")
    if len(negative := ledger.ids[(entry < 0) & ledger.kept]):
        raise InputError(
            f"{column.where} is negative in {counted(len(negative), 'row')} ({some(negative)}). Give 0 to those who "
            "were followed from the start, or list a code for missing under the file's `missing_values`."
        )
    if len(early := np.flatnonzero((time < entry) & ledger.kept)):
        raise InputError(
            f"{exit_column.where} is before the entry in {column.name!r} in {counted(len(early), 'row')} "
            f"({some(ledger.ids[early])}), as in {time[early[0]]:g} and {entry[early[0]]:g}. Both must be on one "
            "scale: with age at entry, `time` is the age at exit, and not the length of follow-up. Correct those "
            "rows, or remove subjects whose event came before they entered."
        )
    return entry


def keep_inside(given: FollowUp, rule: Outcome, column: Column, ledger: Ledger) -> np.ndarray:
    """Drop those who were never at risk between the origin and the horizon, and return a mask of the others."""
    entry, time, origin, horizon = given.starts, given.time, rule.origin or 0.0, given.horizon
    if origin and not (ledger.kept & (time > origin)).any():
        raise InputError(
            f"Nobody is at risk at the origin {origin:g}: {column.where} ends at {time[ledger.kept].max():g}. Give "
            "`origin` and `horizon` in its units."
        )
    if not (ledger.kept & (entry < horizon)).any():
        raise InputError(
            f"Nobody is at risk by the horizon {horizon:g}: the first entry is at {entry[ledger.kept].min():g}. "
            f"`horizon` is a point on the scale of {column.where}, such as an age, and not a length of follow-up."
        )
    gone, to_come, instant = (time <= origin) & (origin > 0), entry >= horizon, entry == time
    ledger.drop_rows(gone, f"whose follow-up ended by the origin {origin:g}")
    ledger.drop_rows(to_come, f"that entered at the horizon {horizon:g} or later")
    ledger.drop_rows(
        instant,
        "that left as they entered",
        " If times are rounded, add half a unit to those exits to keep them.",
    )
    return ~(gone | to_come | instant)


def _origin_for(entries: list[np.ndarray], span: float) -> str:
    """A round time by which enough of every group have entered."""
    step = 10.0 ** math.floor(math.log10(span / 10))
    time = max(np.sort(own)[: min(FEW_AT_RISK, len(own) // 4 + 1)][-1] for own in entries)
    origin = f"{math.ceil(time / step) * step:.10g}"
    return f"`origin: {origin}` (in Python, `origin={origin}`)"


def check_risk_sets(follow_up: FollowUp, groups: dict[str, np.ndarray], column: Column, ledger: Ledger) -> None:
    """Refuse a stretch of time in which nobody is at risk, and warn of one in which few of one of the `groups` are."""
    entry, time, origin, horizon = follow_up.starts, follow_up.time, follow_up.origin, follow_up.horizon
    edges = np.unique(np.concatenate([[origin, horizon], entry, time]).clip(origin, horizon))
    # Once the last subject has entered, only censoring thins the risk sets, and the horizon's own checks cover that.
    lengths = np.diff(edges) * (edges[1:] <= entry.max()) / (horizon - origin)
    cure = _origin_for([entry[rows].clip(origin) for rows in groups.values()], horizon - origin)
    if (empty := lengths * (at_risk(entry, time, edges[1:]) == 0)).sum() > UNSEEN:
        start, stop = edges[empty.argmax()], edges[empty.argmax() + 1]
        raise InputError(
            f"Nobody is at risk from {start:g} to {stop:g}, by {column.where}, so the risk from the origin {origin:g} "
            f"to the horizon {horizon:g} can't be known. "
            + (
                f"Count risks from {stop:g} or later, among those who are free of the event then: with {cure}, enough "
                "have entered."
                if start == origin
                else "Keep `origin` and `horizon` on one side of that gap."
            )
        )
    at, steps = nelson_aalen(entry, time, (follow_up.status == EVENT) & (time <= horizon))
    for name, rows in groups.items():
        own, first = (entry[rows], time[rows]), max(entry[rows].min(), origin)
        borrowed = steps[at <= first].sum() / steps.sum() if first > origin else 0.0
        if borrowed > BORROWED:
            raise InputError(
                f"Nobody in {name} is at risk from the origin {origin:g} to {first:g}, by {column.where}, and "
                f"{borrowed:.0%} of the hazard up to the horizon falls in that time. Set {cure}."
            )
        if (thin := lengths[at_risk(*own, edges[1:]) < FEW_AT_RISK].sum()) > THIN:
            ledger.warn(
                "delayed_entry",
                f"In {name}, fewer than {FEW_AT_RISK} are at risk for {thin:.0%} of the time from {origin:g} to "
                f"{horizon:g}, and the first enters at {first:g}. Its risk in that time rests on a few subjects, or on "
                "the others' hazard and a constant hazard ratio, which the intervals don't allow for. For risks that "
                f"rest on the data, set {cure}.",
            )
