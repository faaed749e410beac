"""Noticing wild cells and codes for missing in single columns with a role. Blocks are checked as they are built."""

from collections.abc import Iterator

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.guards.clues import values_of
from mediencoder.cohort.matrix.outliers import outliers
from mediencoder.cohort.matrix.wild import Wild, cells_notice, coded, codes_notice
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.cohort.roles.column import Column
from mediencoder.errors import Notice

_IN_ROLE = "write its role as `{{column: {name}, missing_values: [{codes}]}}`; in Python, make it NaN"
_IN_FILE = "empty those cells, or set `missing_values: [{codes}]` beside its file; in Python, make it NaN"
_CORRECT = "correct them, or remove those rows. If they are real, see whether the conclusion holds without them"
_REMOVE = "correct it, or remove those rows"


def _amounts(cohort: Cohort, inputs: Roles) -> Iterator[tuple[Column, str]]:
    """Each role's column that is read as amounts, with the cure for its codes."""
    (treatment, treatment_rule), (outcome, outcome_rule) = inputs.treatment, inputs.outcome
    if cohort.dose or treatment_rule.thresholds:
        yield treatment, _IN_ROLE
    if not outcome_rule.event:
        yield outcome, _IN_ROLE
    yield from ((column, _IN_FILE) for column in (inputs.time, inputs.entry) if column)
    if inputs.weights:
        yield inputs.weights, _REMOVE
    yield from ((column, _IN_FILE) for column, rule in inputs.subgroups if rule.thresholds)


def _as_analysed(column: Column, values: np.ndarray, inputs: Roles) -> np.ndarray:
    """The values on the scale of their role's `transform`, without the zeros that `log1p` sets apart."""
    name = next((rule.transform for own, rule in (inputs.treatment, inputs.outcome) if own is column), None)
    if name is None:
        return values
    return (np.log1p if name == "log1p" else np.log)(np.where(values == 0, np.nan, values))


def wild_roles(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """A value such as 99, -3 or a mistyped number in a dose, an outcome, a time, a weight or a subgroup's cut."""
    for column, cure in _amounts(cohort, inputs):
        values, is_weight = values_of(column), column is inputs.weights
        # A dose or an entry of 0 is real, and a few strata may have weights of any size.
        if wild := coded(column, values, zero=column is not inputs.treatment[0] and column is not inputs.entry):
            if not is_weight or len(np.unique(values)) > 12 or values.max() > 900:
                yield codes_notice([wild], cure.format(name=column.name, codes=", ".join(wild.codes)), cohort.ids)
            values[wild.subjects] = np.nan
        found = outliers(_as_analysed(column, values, inputs))
        if found and found.flagrant() and not (is_weight and len(found.rows) > 5):
            if (wild := Wild(column, found.rows, values)).repeats:
                yield codes_notice([wild], cure.format(name=column.name, codes=wild.codes[0]), cohort.ids)
            else:
                yield cells_notice([wild], _CORRECT, cohort.ids)
