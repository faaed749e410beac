"""The criterion of the search for λ, which is all that stage 1 sees of the outcome."""

from collections.abc import Sequence

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.config.settings import Settings
from mediencoder.nuisance.features import standardised
from mediencoder.nuisance.learner import Learner
from mediencoder.nuisance.task import Features, Task
from mediencoder.training.fold_data import Member


def treated_outcome_error(
    cohort: Cohort, settings: Settings, members: Sequence[Member], codes: Sequence[np.ndarray]
) -> list[float]:
    """The criterion for λ: regress the outcome on each member's codes among its treated training rows, and take the
    mean squared error on its treated validation rows. The regression is the penalised fit if that is on."""
    treated = (cohort.treatment > 0) & cohort.observed

    def among_treated(rows: np.ndarray) -> np.ndarray:
        return rows[treated[rows]] if treated[rows].any() else rows[cohort.observed[rows]]

    tasks = []
    for member, code in zip(members, codes, strict=True):
        features = Features.of(scaled := standardised(code, member.train), scaled)
        name, rows = f"the λ criterion for {member.name}", among_treated(member.train)
        tasks.append(
            Task(
                name,
                "probability" if cohort.binary_outcome else "mean",
                features,
                cohort.outcome,
                rows,
                (*member.seed, 1),
            )
        )
    fits = Learner(cohort, settings).fit(tasks, networks=not settings.nuisance.linear)
    held = [among_treated(member.validate) for member in members]
    return [
        float(np.average((cohort.outcome[rows] - fit[rows]) ** 2, weights=cohort.row_weights[rows]))
        if len(rows)
        else 0.0
        for fit, rows in zip(fits, held, strict=True)
    ]
