"""The nuisance functions of outcomes that were not seen: hazards under censoring, and the chance of response."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.config.constants import LEAST_CHANCE
from mediencoder.config.estimator import Calibration
from mediencoder.features.bases import SLOW
from mediencoder.features.design_matrix import DesignMatrix
from mediencoder.features.terms import Term, terms_of
from mediencoder.nuisance.hazards import fit_hazard
from mediencoder.nuisance.propensity import propensities
from mediencoder.nuisance.ridge import Ridge
from mediencoder.questions.question import Question


@dataclass(frozen=True)
class MissingnessModels:
    """A question's `Missingness`. Without terms it gives a rough outcome, by Kaplan and Meier's hazards."""

    cohort: Cohort
    question: Question
    terms: Sequence[Term] = ()

    def hazards(
        self,
        reached: np.ndarray,
        ended: np.ndarray,
        periods: int,
        missed: np.ndarray | None = None,
        pooled: bool = False,
    ) -> Callable[[slice], np.ndarray]:
        cohort, terms = self.cohort, [term for term in self.terms if term.linear or term.name == SLOW]
        terms += terms_of(("treatment", cohort.exposure)) if terms else []
        strata = np.zeros_like(cohort.treatment) if pooled else cohort.treatment
        return fit_hazard(terms, strata, reached, ended, cohort.row_weights, periods, missed).of

    def dropout(self) -> tuple[np.ndarray, np.ndarray] | None:
        if not self.terms:
            return None
        rows, responded = self.question.rows, 1.0 * self.cohort.observed

        def held_out(target: np.ndarray, weights: np.ndarray) -> np.ndarray:
            design = DesignMatrix([self.terms], self.question.treatments.seen, replace(rows, weights=weights))
            fit = Ridge(design, design.depth == 0, target, Calibration()).fit(target)
            return fit.fitted + fit.residual - fit.held_out

        mean, index = held_out(self.cohort.outcome, rows.weights * responded), held_out(responded, rows.weights)
        return mean, propensities(index[:, None], responded, rows.weights, LEAST_CHANCE)[:, 1]
