"""Reading the treatment as a dose."""

import numpy as np

from mediencoder.cohort.cohort import Dose
from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.roles.column import MAX_LEVELS, Column
from mediencoder.cohort.roles.outcome import check_spread
from mediencoder.cohort.roles.treatment import MIN_ARM
from mediencoder.config.data import Treatment
from mediencoder.errors import InputError
from mediencoder.wording.phrases import counted

BEYOND = 0.1
"""The share of subjects whom a shift may move past the doses seen without a warning."""


def is_dose(column: Column, rule: Treatment) -> bool:
    """Whether the user asks for a dose, or gives a number with too many values for arms and no rule to make them."""
    if rule.dose is not None or rule.shift is not None or rule.transform:
        return rule.dose is not False
    if rule.makes_arms or column.is_text or column.index in column.table.factors:
        return False
    values = column.numbers()
    return len(np.unique(values[~np.isnan(values)])) > MAX_LEVELS


def halves(dose: Dose, column: Column) -> tuple[np.ndarray, list[str]]:
    """0 for the lower doses and 1 for the higher, as evenly as ties allow, and the two halves' names."""
    check_spread(dose.values, column, "dose")
    distinct, times = np.unique(dose.values, return_counts=True)
    if len(distinct) == 2:
        raise InputError(
            f"{column.where} has only the values {distinct[0]:g} and {distinct[1]:g}, which are two arms and give no "
            f"slope. Remove `dose` and `shift`, and set `reference: {distinct[0]:g}`."
        )
    if (others := times.sum() - times.max()) < 2 * MIN_ARM:
        raise InputError(
            f"{column.where} is {distinct[times.argmax()]:g} in all but {counted(others, 'row')}, too few to show "
            "what a change of dose does. Add subjects with other doses."
        )
    middle = distinct[np.abs(times.cumsum()[:-1] - times.sum() / 2).argmin()]
    return (dose.values > middle).astype(np.int64), [f"<= {middle:g}", f"> {middle:g}"]


def check_shift(dose: Dose, column: Column, ledger: Ledger) -> None:
    """Warn if the shift asks about doses that nobody had."""
    low, high = dose.values.min(), dose.values.max()
    moved = dose.values + (dose.shift or 0.0)
    if (share := float(((moved < low) | (moved > high)).mean())) > BEYOND:
        ledger.warn(
            "shift_beyond_doses",
            f"A shift of {dose.shift:g} takes {share:.0%} of the subjects past the doses seen in {column.where} "
            f"({low:g} to {high:g}), so their part of the effect is extrapolated. Choose a smaller `shift`, or leave "
            "it out to get the average slope.",
        )
