"""Which question a cohort asks. A new kind is a module with `amend`, listed here."""

from mediencoder.cohort.cohort import Cohort
from mediencoder.questions import arms, dose, dropout, matched, survival
from mediencoder.questions.question import Question

AMENDMENTS = (dose.amend, matched.amend, survival.amend, dropout.amend)


def question_of(cohort: Cohort) -> Question:
    """Arms, with whatever else the cohort holds."""
    question = arms.ask(cohort)
    for amend in AMENDMENTS:
        question = amend(question, cohort)
    return question
