"""Noticing that a threshold hides a dose that matters."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.guards.clues import correlation, evenly, ranked, values_of
from mediencoder.cohort.matrix.pieces import NARROW
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.errors import Notice

_MEDIATORS = 500


def hidden_dose(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """A cut treatment whose dose, within the arms, still goes with the outcome or the mediators."""
    (column, rule), rows = inputs.treatment, cohort.observed
    if not rule.thresholds or len(np.unique(dose := values_of(column))) <= len(cohort.levels):
        return
    narrow = [
        block for block in (cohort.covariates, cohort.exact) if block and block.shape[1] <= min(NARROW, cohort.n / 5)
    ]
    given = np.column_stack([np.ones(cohort.n), cohort.exposure, *(block.columns() for block in narrow)])[rows]
    mediators = cohort.mediators.columns(evenly(cohort.mediators.shape[1], _MEDIATORS))
    ranks = ranked(np.column_stack([dose, cohort.outcome, mediators])[rows])
    left = ranks - given @ np.linalg.lstsq(given, ranks, rcond=None)[0]
    scores = correlation(left[:, 1:], left[:, 0]) * np.sqrt(max(len(given) - given.shape[1], 1))
    if scores[0] > -ndtri(0.025) or scores[1:].max() > -ndtri(0.025 / mediators.shape[1]):
        yield Notice(
            "cut_exposure",
            f"{column.where} was cut into arms, but within them its value still goes with the "
            f"{'outcome' if scores[0] > -ndtri(0.025) else 'mediators'}. Mediators can then stand in for the dose that "
            "the cut hides, and show an indirect effect where there is none. Analyse it uncut: "
            f"`treatment: {{column: {column.name}, dose: true}}`.",
        )
