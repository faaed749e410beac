"""Which subjects train, validate and are scored. No split looks at an outcome, and clusters stay whole."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.config.estimator import Folds
from mediencoder.config.settings import Settings
from mediencoder.errors import InputError

ROTATION = ((0, 1, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1), (2, 3, 1, 0))
"""The published folds: which quarter trains the autoencoder, validates λ, fits the nuisances and is scored."""

SUBJECTS_PER_FOLD = 3

_SUBJECT_CURE = "Add subjects, merge it with another level, or move the threshold."
_CLUSTER_CURE = (
    "So few can't give a standard error. If units are numbered within strata, list both columns: "
    "`clusters: [stratum, psu]`. If each cluster holds every arm, name the column under `exact` in place of "
    "`clusters`, for the effects in these clusters alone. Otherwise merge the level, or add clusters."
)


@dataclass(frozen=True)
class Fold:
    """Row numbers for each role."""

    train: np.ndarray
    """Trains stage 1."""
    validate: np.ndarray
    """Stops stage 1 and chooses λ."""
    fit: np.ndarray
    """Fits the nuisance functions."""
    score: np.ndarray
    owner: int
    """The first fold with the same stage 1, which is fitted once."""


def _units(cohort: Cohort, rows: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each row's unit (subject or cluster), and each unit's place in a line that is shuffled within arms."""
    labels = rows if cohort.clusters is None else cohort.clusters[rows]
    unit = np.unique(labels, return_inverse=True)[1]
    counts = np.zeros((unit.max() + 1, len(cohort.levels)))
    np.add.at(counts, (unit, cohort.treatment[rows]), 1)
    # A mixed cluster stands with the scarcest arm that it holds, so that a rare arm reaches every fold.
    stratum = np.where(counts > 0, (counts > 0).sum(0), np.inf).argmin(1)
    return unit, np.argsort(np.lexsort((rng.random(len(counts)), stratum)))


def deal(cohort: Cohort, count: int, rng: np.random.Generator) -> np.ndarray:
    """A part number below `count` for each subject, stratified by treatment."""
    unit, place = _units(cohort, np.arange(cohort.n), rng)
    return (place % count)[unit]


def hold_out(cohort: Cohort, rows: np.ndarray, share: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """`rows` split into those that train and about `share` that validate. A lone unit has to do both."""
    unit, place = _units(cohort, rows, rng)
    held = (np.floor((place + 1) * share + 0.5) > np.floor(place * share + 0.5))[unit]
    if held.all() or not held.any():
        held = place[unit] == 0
    return (rows, rows) if held.all() else (rows[~held], rows[held])


def split(cohort: Cohort, settings: Folds, rng: np.random.Generator) -> list[Fold]:
    """The folds of one round of cross-fitting."""
    part = deal(cohort, settings.count, rng)
    parts = [np.flatnonzero(part == k) for k in range(settings.count)]
    if settings.scheme == "rotation":
        folds = [Fold(parts[a], parts[b], parts[c], parts[d], owner=a) for a, b, c, d in ROTATION]
    elif settings.scheme == "leave_one_out":
        shared = hold_out(cohort, np.arange(cohort.n), settings.validation, rng)
        folds = [Fold(*shared, np.flatnonzero(part != k), rows, owner=0) for k, rows in enumerate(parts)]
    else:
        others = [np.flatnonzero(part != k) for k in range(settings.count)]
        folds = [
            Fold(*hold_out(cohort, rows, settings.validation, rng), rows, parts[k], owner=k)
            for k, rows in enumerate(others)
        ]
    for fold in folds:
        counts = np.bincount(cohort.treatment[fold.fit][cohort.observed[fold.fit]], minlength=len(cohort.levels))
        if counts.min() < 2:
            raise _too_few(cohort, int(counts.argmin()), "leaves a fold with fewer than 2 subjects who have an outcome")
    return folds


def fold_numbers(folds: Sequence[Fold]) -> np.ndarray:
    """The fold, from 0, that scores each subject."""
    numbers = np.empty(sum(len(fold.score) for fold in folds), int)
    for number, fold in enumerate(folds):
        numbers[fold.score] = number
    return numbers


def check_splittable(cohort: Cohort, settings: Settings) -> None:
    """Refuse a study with an arm that can't be spread over the folds."""
    count = settings.folds.count
    for arm in range(len(cohort.levels)):
        rows = (cohort.treatment == arm) & cohort.observed
        if rows.sum() < SUBJECTS_PER_FOLD * count:
            need = SUBJECTS_PER_FOLD * count
            raise _too_few(cohort, arm, f"has too few subjects: {rows.sum()}, where {count} folds need {need}")
        if cohort.clusters is not None and (clusters := len(np.unique(cohort.clusters[rows]))) < count:
            fault = f"occurs in too few clusters: {clusters}, where {count} folds need {count}"
            raise _too_few(cohort, arm, fault, _CLUSTER_CURE)


def _too_few(cohort: Cohort, arm: int, fault: str, cure: str = _SUBJECT_CURE) -> InputError:
    return InputError(f"Level {cohort.levels[arm]!r} of the treatment column {cohort.treatment_name!r} {fault}. {cure}")
