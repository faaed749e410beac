"""What every estimator takes and gives: (features, question, folds) → scores."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.config.settings import Settings
from mediencoder.features.building import Features
from mediencoder.inference.records import Predictions, Scored
from mediencoder.nuisance.missingness import MissingnessModels
from mediencoder.questions.question import Outcomes, Question
from mediencoder.representation.first_stage import Split
from mediencoder.training.board import Board


@dataclass(frozen=True)
class Problem:
    """One split, ready for an estimator."""

    split: Split
    """The folds, with the codes of each."""
    question: Question
    features: Features
    settings: Settings
    board: Board | None = None

    @property
    def cohort(self) -> Cohort:
        return self.split.cohort

    def outcomes(self) -> Outcomes:
        """The question's outcomes, with those that were not seen stood in for by models of the features."""
        return self.question.outcomes(MissingnessModels(self.cohort, self.question, self.features.every_term))


class Solution(NamedTuple):
    """An estimator's answer for one outcome."""

    by_depth: list[Scored]
    """The scores with the first 1, 2, ... blocks of mediators."""
    predictions: Predictions
    """The nuisance values with all of them."""


class Estimator(ABC):
    """Fits the nuisance functions of a problem, and scores every subject for every θ."""

    outcomes: Outcomes
    """What it regresses."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def solve(self, outcome: np.ndarray) -> Solution:
        """The scores of `outcomes.main`, or of the outcome on another scale."""

    def uncorrected(self) -> "Estimator":
        """The same estimator for the columns as measured, which is itself if it corrects for no measurement error."""
        return self

    def dose_response(self) -> dict[str, np.ndarray]:
        """The mean outcome over a grid of doses, as columns by name."""
        raise NotImplementedError
