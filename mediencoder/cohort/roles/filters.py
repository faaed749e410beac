"""Keeping the rows that `where` asks for."""

import operator

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.roles.coding import pick
from mediencoder.cohort.roles.column import ABSENT, MAX_LEVELS, Column
from mediencoder.config.data import Condition
from mediencoder.errors import InputError
from mediencoder.wording.phrases import some

_BOUNDS = {"at_least": operator.ge, "above": operator.gt, "at_most": operator.le, "below": operator.lt}


def _met(column: Column, condition: Condition) -> tuple[np.ndarray, np.ndarray, str]:
    """Which rows meet the condition, which have no value, and the condition in words."""
    codes, levels = column.levels()
    met, words = np.ones(len(codes), bool), []
    for wanted, negated in ((condition.one_of, False), (condition.none_of, True)):
        if wanted:
            met &= np.isin(codes, pick(column, codes, levels, wanted, "where")) != negated
            words.append("not " * negated + (", " if negated else " or ").join(wanted))
    for key, compare in _BOUNDS.items():
        if (bound := getattr(condition, key)) is not None:
            met &= compare(column.numbers(f"`{key}` is for numbers: list levels, as in `[a, b]`."), bound)
            words.append(f"{key.replace('_', ' ')} {bound:g}")
    return met, codes == ABSENT, f"{column.name} is {' and '.join(words)}"


def apply_filter(column: Column, condition: Condition, ledger: Ledger) -> None:
    """Take the rows that fail the condition out of the ledger, and count them. A missing value fails every one."""
    met, absent, words = _met(column, condition)
    if not (ledger.kept & met & ~absent).any():
        left = column.on(np.flatnonzero(ledger.kept))
        numbers = np.empty(0) if left.is_text else left.numbers()[~absent[ledger.kept]]
        has = f"{numbers.min():g} to {numbers.max():g}" if len(numbers) else some(left.levels()[1], MAX_LEVELS)
        raise InputError(
            f"`where` leaves nobody: no row has it that {words}. In the {ledger.kept.sum():,} rows left before this "
            f"filter, {column.where} holds {has or 'no value'}. Widen the filter, or remove it."
        )
    ledger.drop_rows(absent, f"without a value of {column.name} for `where`")
    ledger.counts.setdefault("where", {})[words] = int((ledger.kept & ~met).sum())
    ledger.keep_rows(met, f"After keeping rows where {words}")
