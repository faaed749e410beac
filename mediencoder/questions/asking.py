"""Which question a cohort asks. A new kind is a module with `amend`, listed here."""

from mediencoder.cohort.cohort import Cohort
from mediencoder.config.settings import Settings
from mediencoder.errors import InputError
from mediencoder.questions import arms, dose, dropout, matched, survival
from mediencoder.questions.question import Question

AMENDMENTS = (dose.amend, matched.amend, survival.amend, dropout.amend)


def question_of(cohort: Cohort, settings: Settings) -> Question:
    """Arms, with whatever else the cohort holds."""
    question = arms.ask(cohort)
    for amend in AMENDMENTS:
        if settings.ridges or amend is not dropout.amend:  # the published scores weight for response themselves
            question = amend(question, cohort)
    return question


def check_answerable(cohort: Cohort, settings: Settings) -> None:
    """Refuse settings that have no way to answer the cohort's question."""
    asked = "A dose" if cohort.dose else "Matched sets" if cohort.matched is not None else None
    if asked and (settings.nuisance.learners or not settings.calibration.enabled):
        raise InputError(
            f"{asked} can't be analysed with recipe: paper, nuisance networks or scikit-learn learners, or without "
            "calibration: they give neither slopes nor comparisons within sets. Use the default recipe, with "
            "nuisance.ensemble: 0 and calibration on. Any encoder may be used."
        )
