"""The scores of a question, by whichever regressions and weights the settings choose."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.config.settings import Settings
from mediencoder.inference.rare import with_shortfall
from mediencoder.inference.records import Predictions, Scored
from mediencoder.inference.scores import influence_scores
from mediencoder.nuisance.basis import Term
from mediencoder.nuisance.propensity import chances
from mediencoder.nuisance.regressions import Regressions, Solver
from mediencoder.questions.decomposition import Decomposition, with_luck
from mediencoder.questions.question import Question


@dataclass
class Answer:
    """Learners predict first, if there are any, and the ridge regressions correct them. The weights are the ridges'
    own or, without calibration, those that the propensities imply."""

    cohort: Cohort
    question: Question
    blocks: Sequence[Sequence[Term]]
    outcome: np.ndarray
    """The one whose evidence sets the penalties."""
    settings: Settings
    solve: Solver
    learn: Callable[[np.ndarray, int], Predictions] | None
    """The learners' predictions of an outcome, with so many blocks of mediators."""
    variances: Sequence[float]
    """Each block's `Selection.variance`."""

    def __post_init__(self) -> None:
        self._learned = functools.cache(lambda depth: self.learn and self.learn(self.outcome, depth))

    @functools.cached_property
    def regressions(self) -> Regressions:
        start, left = self._learned(len(self.blocks) - 1), self.outcome
        if start is not None:
            left = left - start.outcome[np.arange(len(left)), self.cohort.treatment]
        seen, rows = self.question.treatments.seen, self.question.rows
        return Regressions(self.blocks, seen, rows, self.outcome, left, self.solve)

    @functools.cached_property
    def decompositions(self) -> list[Decomposition]:
        return [Decomposition(self.regressions, self.question.treatments, k) for k in range(1, len(self.blocks))]

    def scores(self, outcome: np.ndarray) -> tuple[list[Scored], Predictions]:
        """An outcome's scores with the first 1, 2, ... blocks of mediators, and its predictions with them all."""
        found = [self._at_depth(outcome, depth) for depth in range(1, len(self.blocks))]
        residuals = [predictions.residuals[:, 1] for _, predictions in found]
        cohort, scores = self.cohort, [scored for scored, _ in found]
        return with_luck(scores, residuals, self.variances, cohort.row_weights, cohort.clusters), found[-1][1]

    def _at_depth(self, outcome: np.ndarray, depth: int) -> tuple[Scored, Predictions]:
        cohort, nuisance = replace(self.cohort, outcome=outcome), self.settings.nuisance
        start = self._learned(depth) if outcome is self.outcome else self.learn and self.learn(outcome, depth)
        if start is not None and not self.settings.ridges:
            return influence_scores(cohort, start), start
        scored, values = self.decompositions[depth - 1].score(outcome, cohort.treatment, start)
        if start is not None and (nuisance.ensemble or nuisance.classifier is not None):
            predictions = replace(start, **values)
        else:
            propensities = self._chances(0), self._chances(depth)
            predictions = Predictions(*propensities, response=np.ones(cohort.n), **values)
        risk = self.cohort.binary_outcome and outcome is self.outcome
        if not self.settings.calibration.enabled:
            return influence_scores(cohort, predictions), predictions
        return with_shortfall(cohort, scored, predictions) if risk else scored, predictions

    def _chances(self, depth: int) -> np.ndarray:
        cohort = self.cohort
        indexes = self.regressions.treatment_indexes(cohort.exposure, depth)
        return chances(indexes, cohort.treatment, cohort.row_weights, self.settings.nuisance.clip)
