"""What a check may look at, and how it names a part of the sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.fitted.fit import Fit
from mediencoder.inference.estimates import Estimates


@dataclass(frozen=True)
class Evidence:
    """What a check may look at."""

    cohort: Cohort
    config: Mapping[str, Any]
    fit: Fit
    estimates: Estimates
    """As reported."""
    effects: pd.DataFrame
    tables: dict[str, pd.DataFrame]


def group(cohort: Cohort, level: str) -> str:
    """An arm, or the lower or upper half of a dose, to follow "subjects with"."""
    if cohort.dose:
        middle = cohort.dose.values[cohort.treatment == 0].max()
        return f"{cohort.treatment_name} {'up to' if level == cohort.levels[0] else 'above'} {middle:g}"
    return f"{cohort.treatment_name} {'' if level.startswith(tuple('<>≤≥')) else '= '}{level}"
