"""Every guard. One takes a cohort and the columns that it was read from, on the same rows, and yields notices."""

from collections.abc import Callable, Iterator

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.guards import censoring, copies, cut_dose, entries, numbered, repetition, wild_roles
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.cohort.roles.outcome_sampling import sampled_cases
from mediencoder.errors import Notice

GUARDS: list[Callable[[Cohort, Roles], Iterator[Notice]]] = [
    copies.copied_columns,
    repetition.repeated_rows,
    repetition.units_within_strata,
    numbered.thin_levels,
    numbered.categories_as_numbers,
    numbered.codes_as_a_dose,
    numbered.labels_as_mediators,
    wild_roles.wild_roles,
    censoring.censored_time,
    censoring.event_without_time,
    entries.late_entry,
    entries.unlisted_deaths,
    sampled_cases,
    cut_dose.hidden_dose,
]


def suspicions(cohort: Cohort, inputs: Roles) -> list[Notice]:
    """What the guards have to say."""
    return [notice for guard in GUARDS for notice in guard(cohort, inputs)]
