"""Reading the outcome as a number or as an event. Which value is the event is never guessed."""

import re
from dataclasses import dataclass

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.roles.answers import answered, missing_codes
from mediencoder.cohort.roles.coding import UNLISTED, is_binary, two_lists
from mediencoder.cohort.roles.column import MAX_LEVELS, Column, cut_groups
from mediencoder.config.data import Outcome
from mediencoder.errors import InputError
from mediencoder.io.cells import spelled
from mediencoder.wording.phrases import some

_CODED_NAME = re.compile(r"(type|class|category|cause|group|diagnosis|code)$", re.IGNORECASE)
_DEATH = re.compile(r"(?<![a-z])(die[ds]|dead|deaths?|deceased|expired|mortality|killed|compet[a-z]*)(?![a-z])", re.I)
_DENIED = re.compile(r"(?<![a-z])(no|not|alive|living)\W+(die|dea|dec|compet)|alive|living", re.IGNORECASE)
_ENDINGS = (
    "List those after which the event can't happen, such as death from another cause, under `competing`, and those "
    "that only ended observation under `no_event`."
)


@dataclass(frozen=True)
class Response:
    """The outcome of every row."""

    values: np.ndarray
    """NaN where it is missing or unlisted."""
    read_as: str
    unlisted: np.ndarray
    """A mask of the rows whose level is in no list."""
    competing: np.ndarray
    """A mask of the rows whose level is listed as competing. Their value is 0."""
    event: str = ""
    """The levels that count as 1, where they have names."""


def _ask_for_event(column: Column, levels: list[str], fault: str, rule: Outcome) -> str:
    example = f"`outcome: {{column: {column.name}, event: [{levels[-1]}]}}`"
    competing = " List any competing events under `competing`; in Python, pass their flags." if rule.time else ""
    return (
        f"{column.where} {fault}: {some(levels, MAX_LEVELS)}. Say which count as the event, as in {example}, and "
        f"under `no_event` which don't; in Python, pass 1 for the event and 0 for none.{competing}"
    )


def _check_numbers(column: Column, values: np.ndarray, rule: Outcome, declared: bool, ledger: Ledger) -> None:
    """Refuse numbers that are plainly codes, and warn of those that may be."""
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 2 or (len(distinct) > MAX_LEVELS and not (declared or rule.time)):
        return
    levels, whole = column.levels()[1], bool((distinct % 1 == 0).all())
    codes = missing_codes(values)
    if declared or rule.time:
        fault = "holds categories, which have no mean" if declared else "must say whose follow-up ended in the event"
        raise InputError(_ask_for_event(column, levels, fault, rule))
    if codes and len(distinct) - len(codes) == 2:
        fault = f"has two values beside {some([*map(spelled, codes)])}, which looks like a code for no answer"
        raise InputError(_ask_for_event(column, levels, fault, rule))
    if len(distinct) == 2 and whole and distinct[0] != 0:
        raise InputError(_ask_for_event(column, levels, "has two values, which aren't 0 and 1", rule))
    few = (np.diff(distinct) == 1).all() and (len(distinct) == 3 or (len(distinct) == 4 and distinct[0] == 1))
    if (
        len(distinct) == 2
        or column.index in column.table.factors
        or (whole and (few or _CODED_NAME.search(column.name)))
    ):
        fault = "was averaged as a number, which is wrong if its few values are codes of categories"
        ledger.warn("outcome_codes", _ask_for_event(column, levels, fault, rule))


def _check_endings(column: Column, sides: np.ndarray, rule: Outcome, ledger: Ledger) -> None:
    """Warn where deaths count as censored, or where subjects are dropped for the way that their follow-up ended."""
    codes, levels = column.levels()
    censored, dropped = ([levels[i] for i in np.unique(codes[(sides == side) & ledger.kept])] for side in (0, UNLISTED))
    deaths = [level for level in censored + dropped if _DEATH.search(level) and not _DENIED.search(level)]
    if dropped and (rule.time or set(deaths) & set(dropped)):
        cure = _ENDINGS if rule.time else "List deaths under `no_event`; with follow-up times, under `competing`."
        ledger.warn(
            "level_unlisted",
            f"{column.where}: the subjects with {some(dropped, MAX_LEVELS)} were dropped, as no list names it. That "
            f"selects on what happened after treatment, and biases every effect. {cure}",
        )
    if rule.time and (deaths := [level for level in deaths if level in censored]):
        ledger.warn(
            "level_unlisted",
            f"{column.where}: {some(deaths)} counted as censored, as if those subjects could still have had the event, "
            f"which overstates the risks. Set `competing: [{', '.join([*rule.competing, *deaths])}]`"
            + (", and take it out of `no_event`." if rule.no_event else "."),
        )


def _as_levels(column: Column, rule: Outcome, ledger: Ledger) -> tuple[np.ndarray, list[str]] | None:
    """The outcome as 0 and 1 with their names, where a rule or its own words say which is which."""
    if rule.event:
        lists, advice = {"no_event": rule.no_event, "event": rule.event}, _ENDINGS if rule.time else ""
        coded = two_lists(column, lists, ledger, rule.competing, advice)
        _check_endings(column, coded[0], rule, ledger)
        return coded
    if cut := cut_groups(column, rule):
        return cut
    if not column.is_text and column.index not in column.table.factors:
        return None
    codes, levels = column.levels(ledger)
    if is_binary(levels):
        return codes, levels
    if column.is_text and len(levels) <= MAX_LEVELS:
        raise InputError(_ask_for_event(column, levels or ["LEVEL"], "holds text", rule))
    if not column.is_text and len(levels) == 2 and set((values := column.numbers())[codes >= 0]) == {0, 1}:
        return np.where(codes < 0, codes, values), [levels[codes[values == code][0]] for code in (0, 1)]
    return None


def read_outcome(column: Column, rule: Outcome, declared: bool, ledger: Ledger) -> Response:
    """The outcome. `declared` says that the user listed it among the categories."""
    if rule.competing and not rule.event:
        raise InputError(f"`competing` lists levels of {column.where}, so `event` must list its own. Add it.")
    if not rule.no_event:
        listed = rule.event + rule.competing
        column = answered(column, listed, "`event` or `no_event`", ledger, lost_too=rule.time is None)
    if coded := _as_levels(column, rule, ledger):
        codes, (no, yes) = coded
        values = np.where(codes < 0, np.nan, codes == 1)
        return Response(values, f"binary: 1 is {yes}; 0 is {no}", codes == UNLISTED, codes == 2, yes)
    values = column.numbers()
    binary, nobody = np.isin(values[~np.isnan(values)], (0, 1)).all(), np.zeros(len(values), bool)
    if not binary:
        _check_numbers(column, values, rule, declared, ledger)
    return Response(values, "binary" if binary else "number", nobody, nobody)


def check_spread(values: np.ndarray, column: Column, role: str) -> None:
    """Refuse an outcome or a dose that can't be computed with."""
    low, high = np.nanmin(values), np.nanmax(values)
    if low == high:
        raise InputError(f"{column.where} is constant ({low:g}) in the rows used. The {role} must vary.")
    if not 1e-100 < high - low < 1e100:
        raise InputError(f"{column.where} spans {high - low:g}, too extreme to compute with. Change its units.")
