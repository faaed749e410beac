"""Values that stand where an answer is missing: "don't know", or a code such as 99."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.roles.column import MAX_LEVELS, Column
from mediencoder.io.cells import level_key, spelled
from mediencoder.wording.phrases import counted, some

_NO_ANSWER = re.compile(
    r"(do ?n[o ]?t|does ?n[o ]?t|did ?n[o ]?t) (know|remember|recall|answer)|can ?(no)? ?t (say|remember|recall)"
    r"|refus(ed|al)|(refused|declined|prefers? not|preferred not|rather not)( to)? (answer|say|respond|state|disclose)"
    r"|unk|unknown|unsure|uncertain|undetermined|indeterminate|unspecified|unavailable|inapplicable|missing"
    r"|no (answer|data|information)"
    r"|not (sure|known|answered|asked|applicable|available|ascertained|assessed|evaluated|evaluable|stated|specified"
    r"|recorded|reported|collected|provided|done|tested|measured|in universe)"
)
_LOST = re.compile(r"lost( to follow ?up)?|ltfu|withdr[ae]wn?|drop(ped)? ?out")
_HIGH_CODES = {7, 8, 9} | {nines - less for nines in (99, 999, 9999, 99999) for less in (0, 1, 2)}
_HIGH_CODES |= {int(digit * length) for digit in "78" for length in (2, 3, 4, 5)}


def is_no_answer(level: str, lost_too: bool = True) -> bool:
    """Whether a level, or each part of one such as `9: Don't know/Not sure`, says that the value isn't known."""
    parts = [re.sub(r"[\W\d_]+", " ", part).strip() for part in re.split(r"/|\bor\b", level.casefold())]
    return all(_NO_ANSWER.fullmatch(part) or (lost_too and _LOST.fullmatch(part)) for part in parts)


def answered(column: Column, listed: Collection[str], key: str, ledger: Ledger, lost_too: bool = True) -> Column:
    """The column with "don't know" and its like made missing, unless they are `listed`, as `key` can do."""
    table, j = column.table, column.index
    labels = table.value_labels.get(j, {})
    if j not in table.text and not labels:
        return column
    cells = table.text[j] if j in table.text and (j in table.factors or not labels) else None
    if cells is None:
        cells = np.array([str(labels.get(value, spelled(value))) for value in table.values[:, j]], object)
    levels, wanted = set(cells[column.rows]) - {""}, set(map(level_key, listed))
    wanted |= {level_key(str(label)) for code, label in labels.items() if spelled(code) in wanted}
    vague = sorted(level for level in levels if is_no_answer(level, lost_too) and level_key(level) not in wanted)
    # In a column of two levels, such as accepted and refused, each is an answer.
    if not vague or len(levels) - len(vague) < 2:
        return column
    blank = np.isin(cells, vague)
    ledger.warn(
        "no_answer",
        f"{column.where}: {some(vague)} was read as missing, in {counted(blank[column.rows].sum(), 'row')}. "
        f"If it is an answer, list it under {key}; in Python, recode it.",
    )
    alone = replace(
        table,
        names=[column.name],
        values=np.where(blank, np.nan, table.values[:, j])[:, None],
        text={0: np.where(blank, "", table.text[j])} if j in table.text else {},
        stray={0: table.stray[j]} if j in table.stray else {},
        factors={0} if j in table.factors else set(),
        value_labels={},
    )
    return Column(alone, 0, column.rows)


def missing_codes(values: np.ndarray) -> list[float]:
    """The values that look like a survey's codes for no answer: 9, 99 or -9, standing well apart from the rest."""
    distinct, times = np.unique(values[np.isfinite(values)], return_counts=True)
    low = int((distinct < 0).sum())
    coded = all(value % 1 == 0 and (value >= -9 or -value in _HIGH_CODES) for value in distinct[: min(low, 9)])
    if not (0 < low < 9 and coded and len(distinct) - low > 1 and distinct[low] - distinct[low - 1] >= 5):
        low = 0
    high = len(distinct)
    for start in range(len(distinct) - 1, low + 1, -1):
        if distinct[start] not in _HIGH_CODES:
            break
        gap, span = distinct[start] - distinct[start - 1], distinct[start - 1] - distinct[low]
        # The thin tail of a count has gaps too, whereas a scale's top level is in common use.
        ends_abruptly = start - low <= MAX_LEVELS and times[start - 1] >= max(5, times.sum() / 25)
        if gap >= max(2, span / 2) and (ends_abruptly or (distinct[start] > 9 and times[start:].max() > 1)):
            high = start
    return [*distinct[:low].tolist(), *distinct[high:].tolist()]
