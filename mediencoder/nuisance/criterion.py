"""The criterion of the search for λ, which is all that stage 1 sees of the outcome."""

from collections.abc import Sequence

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.config.constants import BANDS
from mediencoder.config.settings import Settings
from mediencoder.features.bases import angles, cosines
from mediencoder.features.design_matrix import DesignMatrix
from mediencoder.features.terms import standardised, terms_of
from mediencoder.nuisance.learner import Learner
from mediencoder.nuisance.ridge import Ridge
from mediencoder.nuisance.task import Kind, Task
from mediencoder.questions.question import World
from mediencoder.questions.rows import Rows
from mediencoder.training.fold_data import Member


def treated_outcome_error(
    cohort: Cohort, settings: Settings, members: Sequence[Member], codes: Sequence[np.ndarray]
) -> list[float]:
    """The criterion for λ: regress the outcome on each member's codes among its treated training rows, and take the
    mean squared error on its treated validation rows. The regression is a ridge, or in the paper's recipe a network."""
    treated = (cohort.treatment > 0) & cohort.observed
    kind: Kind = "probability" if cohort.binary_outcome else "mean"

    def among_treated(rows: np.ndarray) -> np.ndarray:
        return rows[treated[rows]] if treated[rows].any() else rows[cohort.observed[rows]]

    def error(fit: np.ndarray, rows: np.ndarray) -> float:
        squares = (cohort.outcome[rows] - fit[rows]) ** 2
        return float(np.average(squares, weights=cohort.row_weights[rows])) if len(rows) else 0.0

    def ridge(task: Task, held: np.ndarray) -> np.ndarray:
        rows, fit = np.concatenate([task.rows, held]), np.zeros(cohort.n)
        code, none = task.inputs[rows], np.empty((len(rows), 0))
        terms = terms_of(("code", code), ("cosines", cosines(angles(code), BANDS[0])))
        learned_from = Rows(cohort.row_weights[rows] * (np.arange(len(rows)) < len(task.rows)))
        design, target = DesignMatrix([terms], World(none, none), learned_from), cohort.outcome[rows]
        fit[rows] = Ridge(design, design.depth == 0, target, settings.calibration).fit(target).fitted
        return fit

    tasks = [
        Task(
            f"the λ criterion for {member.name}",
            kind,
            standardised(code, member.train),
            cohort.outcome,
            among_treated(member.train),
            (*member.seed, 1),
        )
        for member, code in zip(members, codes, strict=True)
    ]
    held = [among_treated(member.validate) for member in members]
    linear = settings.nuisance.linear or settings.estimator == "balancing"
    fits = map(ridge, tasks, held) if linear else Learner(cohort, settings).fit(tasks)
    return list(map(error, fits, held))
