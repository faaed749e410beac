"""The roles and the question that a table's names and values suggest."""

import re
from typing import Any

import numpy as np

from mediencoder.cohort.roles.coding import is_binary
from mediencoder.cohort.roles.column import MAX_LEVELS
from mediencoder.cohort.starter.survey import Survey
from mediencoder.io.cells import level_key

_ID = r"<(id|sample|subject|participant|patient|barcode|accession|usubjid|seqn)>|sampleid"
_TREATMENT = r"treat|expos|assign|interven|<trt>|^arm$|^group$|^a$"
_DOSE = r"expos|<dose|dosage|pack.?years|treatment|^a$"
_OUTCOME = r"outcome|response|endpoint|^y$"
_LIKE_AN_OUTCOME = r"<(score|disease|status|event|case|death|died|dead|diagnosis|relapse|recurrence)>"
_TIME = (
    r"surv|follow.?up|futime|<(time|tte)>|<(os|pfs|dfs|dss|rfs|efs|fu)>.*(months|days|years)|(days|months|years).to>"
)
_STATUS = r"<(event|status|death|died|dead|fustat|relapse|recurrence|os|pfs|dfs)>"
_BASELINE = r"<(age|sex|gender|female|male|race|bmi|site|cent(er|re)|batch|plate|visit|period|weights?|stratum|psu)>"
_COPY = r"^(\.imp|_mi_m|_?imputation_?|imp|imp(utation)?.?(no|num|number|id))$"
_SET = r"<(pair|twin|sib(ling)?s?|family|set|match(ed)?|subject|participant|patient|person|id)>"
_ZERO = re.compile(
    r"0\b.*|(no|non|not|never|un)\b.*|controls?|ctrl|placebo|untreated|unexposed|healthy|normal|alive|living"
    r"|censored|negative|low|disease.?free|sham|vehicle|wt"
)


def _sides(survey: Survey, column: int, one: str, zero: str) -> dict[str, Any]:
    """A role with two levels, and which of them is 1 unless they say so themselves."""
    role, levels = {"column": survey.table.names[column]}, survey.answers(column)
    if is_binary(levels):
        return role
    if len(levels) != 2:
        return role | ({one: levels[-1:]} if column in survey.table.stray else {})
    low, high = sorted(levels, key=lambda level: not _ZERO.fullmatch(level_key(level)))
    return role | {one: [high]} | ({zero: [low]} if len(survey.levels[column]) > 2 else {})


def _horizon(times: np.ndarray, arms: np.ndarray | None) -> float:
    """A round time until which a quarter of each arm is followed."""
    groups = [times] if arms is None else [times[arms == level] for level in set(arms) - {""}]
    reach = min(float(np.nanquantile(group, 0.75)) for group in groups) or float(np.nanmax(times))
    step = 10.0 ** np.floor(np.log10(reach) - 0.5)
    return float(f"{reach // step * step:.10g}")


def possible_ids(survey: Survey) -> list[int]:
    """The columns that tell the rows apart, the likeliest id first."""
    unique = [j for j in survey.free if len(survey.levels[j]) == len(survey.table) and survey.is_label(j)]
    return list(dict.fromkeys([*survey.named(_ID, unique), *(j for j in unique if j == 0 or j in survey.table.stray)]))


def _plain(survey: Survey) -> list[int]:
    """The columns without a role that are neither usual covariates nor one of many alike."""
    other = {*survey.named(_BASELINE), *survey.named(_ID), *survey.named(_SET), *survey.named(_COPY)}
    other |= {j for columns in survey.families.values() for j in columns}
    return [j for j in survey.free if j not in other]


def treatment(survey: Survey) -> dict[str, Any] | None:
    """Two arms, a dose or several arms by a telling name; else the one column of two levels beside an outcome."""
    sizes = {j: len(survey.answers(j)) for j in survey.free}
    two = [j for j, size in sizes.items() if size == 2]
    if (column := survey.take(survey.named(_TREATMENT, two))) is not None:
        return _sides(survey, column, "treated", "control")
    doses = [
        j for j in survey.named(_DOSE) if survey.is_number(j) and (sizes[j] > MAX_LEVELS or j in survey.named("dos"))
    ]
    if (column := survey.take(doses)) is not None:
        return {"column": survey.table.names[column]} | ({"dose": True} if sizes[column] <= MAX_LEVELS else {})
    if (column := survey.take(j for j in survey.named(_TREATMENT) if 2 < sizes[j] <= MAX_LEVELS)) is not None:
        reference = min(survey.answers(column), key=lambda level: not _ZERO.fullmatch(level_key(level)))
        return {"column": survey.table.names[column], "reference": reference}
    outcomes = survey.named(f"{_OUTCOME}|{_LIKE_AN_OUTCOME}")
    left = [j for j in _plain(survey) if outcomes and j in two and j not in outcomes]
    return _sides(survey, left[0], "treated", "control") if len(left) == 1 and survey.take(left) is not None else None


def _survival(survey: Survey, arms: np.ndarray | None) -> dict[str, Any] | None:
    values, names = survey.table.values, survey.table.names
    times = [j for j in survey.named(_TIME) if survey.is_number(j) and len(survey.levels[j]) > MAX_LEVELS]
    flags = [j for j in survey.named(_STATUS) if len(survey.answers(j)) == 2]
    pairs = [(time, flag) for time in times if np.nanmin(values[:, time]) >= 0 for flag in flags]
    if not pairs:
        return None
    # OS_MONTHS goes with OS_STATUS, and not with DFS_STATUS.
    time, flag = max(pairs, key=lambda pair: names[pair[0]][:2].lower() == names[pair[1]][:2].lower())
    survey.take([time])
    survey.take([flag])
    return _sides(survey, flag, "event", "no_event") | {"time": names[time], "horizon": _horizon(values[:, time], arms)}


def outcome(survey: Survey, arms: np.ndarray | None) -> dict[str, Any] | None:
    """An outcome by a telling name, or a time with its event; else the one column that is left."""
    fitting = [j for j in survey.free if len(survey.answers(j)) == 2 or j not in survey.table.stray]
    named = survey.named(_OUTCOME, fitting)
    if not named and (followed := _survival(survey, arms)):
        return followed
    left = [j for j in _plain(survey) if j in fitting]
    column = survey.take(named or survey.named(_LIKE_AN_OUTCOME, left) or (left if len(left) == 1 else []))
    return None if column is None else _sides(survey, column, "event", "no_event")


def copies(survey: Survey) -> int | None:
    """The column that numbers stacked imputations: it is named so, and its levels are equally common."""
    even = (j for j in survey.named(_COPY) if len(set(np.unique(survey.cells[j], return_counts=True)[1])) == 1)
    return survey.take(even)


def design(survey: Survey, given: np.ndarray | None, stack: int | None) -> dict[str, Any]:
    """The keys for rows that belong together: `id` across imputations, `matched` if their treatment varies."""
    rows = np.arange(len(survey.table))
    if stack is not None:
        rows = rows[survey.cells[stack] == survey.cells[stack][-1]]
    found: dict[str, Any] = {}
    if units := survey.named(r"psu>")[:1]:
        nested = [*survey.named(r"<strat(um|a)>|sdmvstra")[:1], *units]
        found["clusters"] = [survey.table.names[j] for j in nested]
        survey.free = [j for j in survey.free if j not in nested]
    for j in [j for j in survey.named(_SET) if survey.is_label(j)]:
        sets, sizes = np.unique(survey.cells[j][rows], return_inverse=True, return_counts=True)[1:]
        if len(sizes) == len(rows):
            key = "id" if stack is not None else None
        elif len(sizes) < 10 or np.median(sizes) < 2:
            key = None
        else:
            mixed = 0 if given is None else len(set(zip(sets, given[rows], strict=True))) - len(sizes)
            key = "matched" if mixed >= 0.9 * len(sizes) and sizes.max() <= 6 else "clusters"
        if key and not found.keys() & ({"id"} if key == "id" else {"matched", "clusters"}):
            found[key] = survey.table.names[j]
            survey.take([j])
    return found


def mediators(survey: Survey) -> list[dict[str, Any]]:
    """The table's families of numbered columns, or else all its other numbers if they are many."""
    table, taken = survey.table, set(survey.levels) - set(survey.free)
    wide = len(table.names) > 40
    families = {
        pattern: columns
        for pattern, columns in survey.families.items()
        if not any(len(survey.levels[j]) > 1 for j in taken.intersection(columns))
    }
    covered = {j for columns in families.values() for j in columns}
    if wide and len(covered) < len(table.names) / 2:
        few = [j for j in survey.free if len(survey.levels[j]) <= MAX_LEVELS]
        others = {*taken, *table.stray, *survey.named(_BASELINE), *(few if len(few) < 30 else ())}
        if len(table.names) - len(others) < 30:
            return []
        survey.free = [j for j in survey.free if j in others]
        return [{"columns": "*", "exclude": [table.names[j] for j in sorted(others) if table.names[j]]}]
    survey.free = [j for j in survey.free if j not in covered]
    return [{"columns": pattern} for pattern in families]
