"""Matched sets: each has a level of its own, so the regressions compare subjects only within a set."""

from dataclasses import replace

from mediencoder.cohort.cohort import Cohort
from mediencoder.questions.question import Question


def amend(question: Question, cohort: Cohort) -> Question:
    """The question with each set's mean taken out of the treatment, the outcome and every feature."""
    return replace(question, rows=replace(question.rows, sets=cohort.matched))
