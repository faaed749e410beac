"""Arms of a treatment, each set beside the reference. Every other question starts from this one."""

import numpy as np
from scipy.linalg import helmert

from mediencoder.cohort.cohort import Cohort
from mediencoder.questions.question import Outcomes, Question, Treatments, World
from mediencoder.questions.rows import Rows


def ask(cohort: Cohort) -> Question:
    """The effect of each arm on the outcome as it stands."""
    arms = len(cohort.levels)
    # Orthogonal contrasts shrink every arm's own slopes alike, whichever is the reference.
    contrasts, none = helmert(arms).T * arms**0.5, np.empty((cohort.n, 0))
    contrasts -= contrasts[cohort.treatment].mean(0)  # or a large arm's own slopes would pass for shared ones
    worlds = [World(np.broadcast_to(row, (cohort.n, arms - 1)), none) for row in contrasts]
    treatments = Treatments(World(contrasts[cohort.treatment], none), worlds)
    return Question(treatments, lambda _: Outcomes(cohort.outcome), Rows(cohort.row_weights, cohort.clusters))
