"""Reading the treatment as arms."""

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.roles.coding import is_binary, pick, two_lists
from mediencoder.cohort.roles.column import ABSENT, MAX_LEVELS, Column, cut_groups
from mediencoder.config.data import Treatment
from mediencoder.errors import InputError
from mediencoder.io.cells import level_key
from mediencoder.wording.phrases import counted, some

MIN_ARM = 5
_CONTROL_WORDS = {"control", "controls", "ctrl", "placebo", "untreated", "unexposed"}


def _reference(column: Column, codes: np.ndarray, levels: list[str]) -> int:
    """The level that is plainly the control."""
    controls = [i for i, level in enumerate(levels) if level_key(level) in _CONTROL_WORDS]
    if is_binary(levels):
        return 0
    if len(levels) == 2 and not column.is_text and set(column.numbers()[codes >= 0]) == {0, 1}:
        return int(codes[column.numbers() == 0][0])
    if len(levels) == 2 and len(controls) == 1:
        return controls[0]
    if column.is_text and is_binary([level for level in levels if level_key(level) in ("0", "1")]):
        column.numbers("Or set `treated`, or `reference` to keep several arms.")
    raise InputError(
        f"{column.where} has {len(levels)} levels, {some(levels, MAX_LEVELS)}. Say which are treated, as in "
        f"`treatment: {{column: {column.name}, treated: [{levels[-1]}]}}`, or compare up to {MAX_LEVELS} levels "
        f"with one of them: `reference: {levels[0]}` (in Python, `reference={levels[0]!r}`)."
        + (" If they are amounts, set `dose: true` (`dose=True`)." if len(levels) > 2 and not column.is_text else "")
    )


def read_arms(column: Column, rule: Treatment, ledger: Ledger) -> tuple[np.ndarray, list[str]]:
    """Each subject's arm (or `ABSENT`, or `UNLISTED`) and the arms' names, the reference first."""
    if cut := cut_groups(column, rule):
        return cut
    if rule.treated or rule.control:
        return two_lists(column, {"control": rule.control, "treated": rule.treated}, ledger)
    codes, levels = column.levels(ledger)
    if len(levels) > MAX_LEVELS and not np.isnan(column.table.values[:, column.index].astype(float)).all():
        column.numbers()
        raise InputError(
            f"{column.where} has {len(levels):,} values, and at most {MAX_LEVELS} can be arms. For a continuous "
            "treatment, set `dose: true` (in Python, `dose=True`) and no `reference`. Otherwise merge its levels."
        )
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"{column.where} has {len(levels):,} levels ({some(levels)}), and at most {MAX_LEVELS} can be arms. Merge "
            "some, or compare two sets of them with `treated` and `control`; in Python, recode or select the rows."
        )
    if len(levels) < 2:
        raise InputError(f"{column.where} has only one level ({some(levels) or 'missing'}). A treatment needs two.")
    if rule.reference is not None:
        (reference,) = pick(column, codes, levels, (rule.reference,), "reference")
    else:
        reference = _reference(column, codes, levels)
    order = [reference, *(i for i in range(len(levels)) if i != reference)]
    return np.where(codes == ABSENT, ABSENT, np.argsort(order)[codes]), [levels[i] for i in order]


def check_arms(arms: np.ndarray, levels: list[str], outcome: np.ndarray, column: Column) -> None:
    """Refuse arms too small to split."""
    for arm, level in enumerate(levels):
        size, known = int((arms == arm).sum()), int((~np.isnan(outcome[arms == arm])).sum())
        if known < MIN_ARM:
            problem = "has only one level in use" if not size and len(levels) == 2 else "has too few subjects in an arm"
            raise InputError(
                f"{column.where} {problem}: level {level!r} has {counted(known, 'subject')} with an outcome, "
                "too few to split into folds. Merge it with another level or move the threshold."
            )
