"""Noticing numbers that are only labels, and categories with too many levels to adjust for."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.guards.clues import covariates, is_among, is_named, labels_of, ranked, values_of
from mediencoder.cohort.roles.answers import missing_codes
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.errors import Notice
from mediencoder.io.cells import spelled
from mediencoder.wording.phrases import counted, some

ROWS_A_LEVEL = 5
_MOST_CODES = 40
_SUFFIX = r"( ?(id|no|nr|num|number|code))?"
_SET = rf"(subj|subject|patient|participant|person|family|fam|household|pair|twin|litter|set|sibship){_SUFFIX}|id"
_CATEGORY = (
    r"(?!(n|no|num|number|count|distance|dist|days|years|time) )(.* )?"
    r"(site|cent(er|re)|batch|plate|chip|slide|scanner|lab|hospital|clinic|region|country|county|province|cohort"
    rf"|race|ethnicity|ethnic group|ancestry|occupation|marital( status)?|religion|subtype){_SUFFIX}"
)


def _are_whole(values: np.ndarray) -> bool:
    return bool((values[~np.isnan(values)] % 1 == 0).all())


def thin_levels(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """A covariate such as the subject or the family, whose levels a few rows each can't estimate."""
    for column, is_category in covariates(inputs) if cohort.matched is None else ():
        if not (is_category or is_named(column, _SET) or is_among(column, inputs.clusters)):
            continue
        labels = labels_of(column)
        sizes = np.bincount(labels[labels >= 0])
        levels, rows = int((sizes > 0).sum()), int(sizes.sum())
        if levels >= 10 and 1.2 <= rows / levels <= ROWS_A_LEVEL:
            yield Notice(
                "thin_levels",
                f"{column.where} has {levels:,} levels in {counted(rows, 'row')}, too few rows a level to be adjusted "
                "for as a covariate, so any confounding by it stays in the effects. To compare rows within its "
                f"levels, as for twins or a crossover, set `matched: {column.name}` (in Python, pass it as `matched`).",
            )


def _jumps(values: np.ndarray, target: np.ndarray, tests: int) -> bool:
    """Whether the target's mean jumps about from value to value, far more than a smooth curve or chance explains."""
    known = ~np.isnan(values + target)
    distinct, level, sizes = np.unique(values[known], return_inverse=True, return_counts=True)
    if len(distinct) < 3 or known.sum() < ROWS_A_LEVEL * len(distinct) or not np.ptp(target[known]):
        return False
    target = target[known] - target[known].mean()
    means, root = np.bincount(level, target) / sizes, np.sqrt(sizes)
    steps = np.diff(means[sizes >= min(10, np.median(sizes))])
    if (steps >= 0).all() or (steps <= 0).all():
        return False
    degree = 1 if len(distinct) < 5 else 2 if len(distinct) < 13 else 4
    curve = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(distinct)), degree) * root[:, None]
    misses = np.square(means * root - curve @ np.linalg.lstsq(curve, means * root, rcond=None)[0])
    # A few extreme subjects in a rare level are no sign of anything.
    between, within = misses[sizes >= min(5, np.median(sizes))].sum(), np.square(target - means[level]).sum()
    free, left = len(distinct) - degree - 1, len(target) - len(distinct)
    chance = fdtrc(free, left, (between / free) / max(within / left, 1e-300))
    return bool(between > 0.02 * (target @ target) and chance < 1e-3 / tests)


def categories_as_numbers(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """A covariate of whole numbers that, by its name or by its effects, holds codes such as a site's."""
    numbers = [(column, values_of(column)) for column, is_category in covariates(inputs) if not is_category]
    exposure = cohort.dose.values if cohort.dose else cohort.treatment.astype(float)
    # Ranks keep a heavy tail from passing for a jump.
    targets = {"treatment": ranked(exposure), "outcome": ranked(cohort.outcome)}
    for column, values in numbers:
        count = len(np.unique(values[~np.isnan(values)]))
        if not (2 < count <= cohort.n / 3 and _are_whole(values)) or column.name not in _in_use(cohort):
            continue
        jumping = [
            name
            for name, target in targets.items()
            if count <= _MOST_CODES and _jumps(values, target, 2 * len(numbers))
        ]
        if jumping or is_named(column, _CATEGORY):
            key = column.name if column.table.named else column.index
            sign = f"the {jumping[0]} jumps about between them" if jumping else "its name suggests categories"
            yield Notice(
                "numeric_categories",
                f"{column.where} was read as a number, but it has {count} whole values and {sign}. If they are codes, "
                f"it isn't fully adjusted for: set `categorical: [{column.name}]`. In Python, make it categorical in "
                f'a data frame: `covariates.astype({{{key!r}: "category"}})`.',
            )


def codes_as_a_dose(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """A treatment that became a dose only by having many values, and whose name suggests that they are codes."""
    column, rule = inputs.treatment
    named = is_named(column, rf"{_CATEGORY}|(.* )?(arm|group|type|class|code|id)")
    if cohort.dose and rule.dose is None and named and _are_whole(cohort.dose.values):
        yield Notice(
            "numeric_categories",
            f"{column.where} was read as a dose, but its name suggests that its whole numbers are codes. If they are, "
            "list the levels to compare under `treated` and `control`. If they are amounts, set `dose: true`.",
        )


def _in_use(cohort: Cohort) -> set[str]:
    narrow = (block for block in (cohort.covariates, cohort.exact) if block is not None)
    return {name for block in narrow for name in block.names[:1000]}


def codes_for_missing(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """A value such as 99 or -9 that stands apart in a column that is read as amounts."""
    (treatment, treatment_rule), (outcome, outcome_rule) = inputs.treatment, inputs.outcome
    columns = [column for column, is_category in covariates(inputs) if not is_category]
    columns += [treatment] * bool(cohort.dose or treatment_rule.thresholds) + [outcome] * (not outcome_rule.event)
    for column in columns:
        if codes := missing_codes(values := values_of(column)):
            shown = [spelled(code) for code in codes]
            key = "column" if is_among(column, [treatment, outcome]) else "columns"
            yield Notice(
                "missing_codes",
                f"{column.where} has {some(shown)} in {counted(np.isin(values, codes).sum(), 'row')}, far from its "
                "other values, and that was read as an amount. If it is a code for missing, write its role as "
                f"`{{{key}: {column.name}, missing_values: [{', '.join(shown)}]}}`; in Python, make it NaN.",
            )
