"""Reading the treatment and the outcome from their columns."""

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.roles.column import ABSENT, MAX_LEVELS, Column, cut_groups
from mediencoder.config.data import Outcome, Treatment
from mediencoder.errors import InputError
from mediencoder.io.cells import level_key, spelled
from mediencoder.phrases import counted, nearest, some

MIN_ARM = 5
UNLISTED = -2
_CONTROL_WORDS = {"control", "controls", "ctrl", "placebo", "untreated", "unexposed"}


def _pick(column: Column, codes: np.ndarray, levels: list[str], wanted: tuple[str, ...], key: str) -> list[int]:
    """The numbers of the levels that a config key lists, by label or by stored code."""
    known = {level_key(level): i for i, level in enumerate(levels)}
    if not column.is_text:
        known = {spelled(number): int(code) for number, code in zip(column.numbers(), codes, strict=True)} | known
    for name in wanted:
        if known.get(level_key(name), ABSENT) == ABSENT:
            raise InputError(
                f"{column.where} has no level {name!r}, which `{key}` names.{nearest(name, levels)} "
                f"Its levels are {some(levels, MAX_LEVELS) or 'all missing'}."
            )
    return [known[level_key(name)] for name in wanted]


def _two_lists(column: Column, lists: dict[str, tuple[str, ...]], ledger: Ledger) -> tuple[np.ndarray, list[str]]:
    """0 for the levels of the first list and 1 for those of the second. An empty list takes all others."""
    codes, levels = column.levels(ledger)
    zero, one = (_pick(column, codes, levels, wanted, key) for key, wanted in lists.items())
    if both := set(zero) & set(one):
        raise InputError(f"{column.where}: {levels[both.pop()]!r} is under both {' and '.join(lists)}. Keep one.")
    rest = [i for i in range(len(levels)) if i not in zero + one]
    if not (zero and one) and column.is_text:
        rare = [levels[i] for i in rest if (codes == i).sum() <= max(len(codes) / 100, 2)]
        listed = [levels[i].casefold() for i in zero + one]
        if odd := [
            name for name in rare if nearest(name.casefold(), listed) or any(word in name.casefold() for word in listed)
        ]:
            ledger.warn(
                "level_unlisted",
                f"{column.where}: the rare {some(odd)} resembles a listed level, but was counted with the others. "
                "If it is a misspelling, correct it or add it to the list.",
            )
    zero, one = zero or rest, one or rest
    coded = np.select([codes == ABSENT, np.isin(codes, zero), np.isin(codes, one)], [ABSENT, 0, 1], UNLISTED)
    return coded, [", ".join(levels[i] for i in side) if len(side) <= 6 else "others" for side in (zero, one)]


def _is_binary(levels: list[str]) -> bool:
    """Whether the first of two levels plainly means no and the second yes."""
    return {level_key(level) for level in levels} in ({"0", "1"}, {"n", "y"}, {"f", "t"})


def read_treatment(column: Column, rule: Treatment, ledger: Ledger) -> tuple[np.ndarray, list[str]]:
    """Each subject's arm (or `ABSENT`, or `UNLISTED`) and the arms' names, the reference first."""
    if cut := cut_groups(column, rule):
        return cut
    if rule.treated or rule.control:
        return _two_lists(column, {"control": rule.control, "treated": rule.treated}, ledger)
    codes, levels = column.levels(ledger)
    if len(levels) > MAX_LEVELS and not np.isnan(column.table.values[:, column.index].astype(float)).all():
        middle = f"{np.nanmedian(column.numbers()):g}"
        raise InputError(
            f"{column.where} is a continuous treatment ({len(levels):,} values), and effects compare groups. Cut it at "
            f"a threshold: `treatment: {{column: {column.name}, above: {middle}}}`, or `cuts: [...]` for several "
            f"arms; in Python, `treatment=a > {middle}`."
        )
    if len(levels) < 2:
        raise InputError(f"{column.where} has only one level ({some(levels) or 'missing'}). A treatment needs two.")
    controls = [i for i, level in enumerate(levels) if level_key(level) in _CONTROL_WORDS]
    if rule.reference is not None and len(levels) <= MAX_LEVELS:
        (reference,) = _pick(column, codes, levels, (rule.reference,), "reference")
    elif _is_binary(levels):
        reference = 0
    elif len(levels) == 2 and not column.is_text and set(column.numbers()[codes >= 0]) == {0, 1}:
        reference = int(codes[column.numbers() == 0][0])
    elif len(levels) == 2 and len(controls) == 1:
        reference = controls[0]
    else:
        if column.is_text and _is_binary([level for level in levels if level_key(level) in ("0", "1")]):
            column.numbers("Or set `treated`, or `reference` to keep several arms.")
        raise InputError(
            f"{column.where} has {len(levels)} levels, {some(levels, MAX_LEVELS)}. Say which are treated, as in "
            f"`treatment: {{column: {column.name}, treated: [{levels[-1]}]}}`, or compare up to {MAX_LEVELS} levels "
            f"with one of them: `reference: {levels[0]}` (in Python, `reference={levels[0]!r}`)."
        )
    order = [reference, *(i for i in range(len(levels)) if i != reference)]
    return np.where(codes == ABSENT, ABSENT, np.argsort(order)[codes]), [levels[i] for i in order]


def read_outcome(column: Column, rule: Outcome, ledger: Ledger) -> tuple[np.ndarray, np.ndarray, str]:
    """The outcome (NaN if missing), a mask of the rows whose level is in neither list, and how it was read."""
    coded = cut_groups(column, rule)
    if rule.event:
        coded = _two_lists(column, {"no_event": rule.no_event, "event": rule.event}, ledger)
    elif not coded and column.is_text and len((found := column.levels(ledger))[1]) <= MAX_LEVELS:
        if not _is_binary(found[1]):
            raise InputError(
                f"{column.where} holds text, with the levels {some(found[1], MAX_LEVELS)}. Say which count as the "
                f"event, as in `outcome: {{column: {column.name}, event: [{found[1][-1]}]}}`; in Python, pass 0 and 1."
            )
        coded = found
    if coded:
        codes, (no, yes) = coded
        return np.where(codes < 0, np.nan, codes), codes == UNLISTED, f"binary: 1 is {yes}; 0 is {no}"
    values = column.numbers()
    binary = np.isin(values[~np.isnan(values)], (0, 1)).all()
    return values, np.zeros(len(values), bool), "binary" if binary else "number"


def check_arms(arms: np.ndarray, levels: list[str], outcome: np.ndarray, treatment: Column, response: Column) -> None:
    """Refuse arms too small to split, and an outcome that can't be analysed."""
    for arm, level in enumerate(levels):
        size, known = int((arms == arm).sum()), int((~np.isnan(outcome[arms == arm])).sum())
        if known < MIN_ARM:
            problem = "has only one level in use" if not size and len(levels) == 2 else "has too few subjects in an arm"
            raise InputError(
                f"{treatment.where} {problem}: level {level!r} has {counted(known, 'subject')} with an outcome, "
                "too few to split into folds. Merge it with another level or move the threshold."
            )
    low, high = np.nanmin(outcome), np.nanmax(outcome)
    if low == high:
        raise InputError(f"{response.where} is constant ({low:g}) in the rows used. The outcome must vary.")
    if not 1e-100 < high - low < 1e100:
        raise InputError(f"{response.where} spans {high - low:g}, too extreme to compute with. Change its units.")
