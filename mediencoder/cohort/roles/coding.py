"""Sorting a column's levels into the lists that a config gives."""

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.roles.answers import is_no_answer, missing_codes
from mediencoder.cohort.roles.column import ABSENT, MAX_LEVELS, Column
from mediencoder.errors import InputError
from mediencoder.io.cells import level_key, spelled
from mediencoder.wording.phrases import nearest, some

UNLISTED = -2


def is_binary(levels: list[str]) -> bool:
    """Whether the first of two levels plainly means no and the second yes."""
    return {level_key(level) for level in levels} in ({"0", "1"}, {"n", "y"}, {"f", "t"})


def pick(column: Column, codes: np.ndarray, levels: list[str], wanted: tuple[str, ...], key: str) -> list[int]:
    """The numbers of the levels that a config key lists, by label or by stored code."""
    known = {level_key(level): i for i, level in enumerate(levels)}
    if column.is_text:
        stored = {}
    else:
        stored = {spelled(number): int(code) for number, code in zip(column.numbers(), codes, strict=True)}
    found = []
    for name in wanted:
        # Yes is spelled 1 among levels, but where 1 is stored under the label No, `1` means that code.
        as_code = name in stored and name not in levels
        found.append(stored[name] if as_code else (stored | known).get(level_key(name), ABSENT))
        if found[-1] == ABSENT:
            raise InputError(
                f"{column.where} has no level {name!r}, which `{key}` names.{nearest(name, levels)} "
                f"Its levels are {some(levels, MAX_LEVELS) or 'all missing'}."
            )
    return found


def _account_for(column: Column, rest: list[str], listed: list[str], key: str, advice: str, ledger: Ledger) -> None:
    """Say which levels fell to the empty list `key`, unless there was just one; refuse codes for no answer."""
    if len(rest) < 2 and not any(is_no_answer(level, lost_too=False) for level in rest):
        return
    if not column.is_text and (codes := [c for c in map(spelled, missing_codes(column.numbers())) if c in rest]):
        others = ", ".join([level for level in rest if level not in codes][:MAX_LEVELS])
        raise InputError(
            f"{column.where} has the values {some([*listed, *rest], MAX_LEVELS)}, and {some(codes)} looks like a code "
            f"for no answer, which would count as `{key}`. Set `{key}: [{others}]` to leave those rows out, or list "
            "it there too."
        )
    folded = [level.casefold() for level in listed]
    close = [level for level in rest[:100] if column.is_text and nearest(level.casefold(), folded)]
    ledger.warn(
        "level_unlisted",
        f"{column.where}: no list names {some(rest, MAX_LEVELS)}, which counted as `{key}`. "
        + (advice or f"To confirm that, or to leave some out, list the right ones under `{key}`.")
        + (f" Check {some(close)} for a misspelling of a listed level." if close else ""),
    )


def two_lists(
    column: Column, lists: dict[str, tuple[str, ...]], ledger: Ledger, apart: tuple[str, ...] = (), advice: str = ""
) -> tuple[np.ndarray, list[str]]:
    """0 for the levels of the first list, 1 for those of the second and 2 for those `apart`, which compete.

    An empty one of the two lists takes all other levels, with a warning that ends with any `advice`.
    """
    codes, levels = column.levels(ledger)
    named = {key: pick(column, codes, levels, wanted, key) for key, wanted in (lists | {"competing": apart}).items()}
    for i, level in enumerate(levels):
        if len(keys := [key for key, picked in named.items() if i in picked]) > 1:
            raise InputError(f"{column.where}: {level!r} is under both {keys[0]} and {keys[1]}. Keep one.")
    zero, one, two = named.values()
    rest = [i for i in range(len(levels)) if i not in zero + one + two]
    for key in (key for key in lists if not named[key]):
        _account_for(column, [levels[i] for i in rest], [levels[i] for i in zero + one + two], key, advice, ledger)
    sides = zero or rest, one or rest
    coded = np.select([codes == ABSENT, *(np.isin(codes, side) for side in (*sides, two))], [ABSENT, 0, 1, 2], UNLISTED)
    return coded, [", ".join(levels[i] for i in side) if len(side) <= 6 else "others" for side in sides]
