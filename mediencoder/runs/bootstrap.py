"""Refitting the whole pipeline on resamples."""

from dataclasses import replace
from functools import partial

import numpy as np

from mediencoder import pipeline
from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.folds import check_splittable
from mediencoder.config.estimator import Repeats
from mediencoder.config.settings import Settings
from mediencoder.errors import FitError, InputError
from mediencoder.execution.units import Runner, Tree
from mediencoder.inference.records import pairs_of

_STREAM = 0xB007  # keeps these draws apart from the others that the seed starts


def resample(cohort: Cohort, rng: np.random.Generator) -> Cohort:
    """Subjects, or whole clusters, drawn with replacement.

    Copies share a cluster number. Splits keep clusters whole, so no copy is scored by a model that saw another.
    """
    clusters = np.arange(cohort.n) if cohort.clusters is None else cohort.clusters
    count = clusters.max() + 1
    copies = np.bincount(rng.integers(count, size=count), minlength=count)
    imputations = tuple(replace(each, clusters=clusters) for each in cohort.imputations)
    return replace(cohort, clusters=clusters, imputations=imputations).take(
        np.repeat(np.arange(cohort.n), copies[clusters])
    )


def _refit(cohort: Cohort, settings: Settings, number: int) -> Tree:
    rng = np.random.default_rng([settings.seed, _STREAM, number])
    sample = resample(cohort, rng)
    own = {"seed": int(rng.integers(2**31)), "repeats": Repeats(least=1, most=1)}
    settings = settings.model_copy(update=own | {"search": settings.search.model_copy(update={"storage": None})})
    try:
        check_splittable(sample, settings)
        return {"theta": pipeline.run(sample, settings).estimates.theta}
    except (InputError, FitError, np.linalg.LinAlgError):
        return {"theta": np.full(len(pairs_of(len(cohort.levels))), np.nan)}


def bootstrap(cohort: Cohort, settings: Settings, runner: Runner) -> np.ndarray:
    """Each resample's θ from one split, shape (resamples, pairs). A resample that can't be fitted is a row of NaN."""
    units = {f"resample_{number}": number for number in range(settings.bootstrap.resamples)}
    trees = runner.map("bootstrap", partial(_refit, cohort, settings), units)
    return np.array([tree["theta"] for tree in trees.values()])
