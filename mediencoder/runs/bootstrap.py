"""Refitting the whole pipeline on resamples."""

from dataclasses import replace
from functools import partial

import numpy as np

from mediencoder import pipeline
from mediencoder.config.settings import Repeats, Settings
from mediencoder.data.folds import check_splittable
from mediencoder.data.study import Study
from mediencoder.errors import FitError, InputError
from mediencoder.execution.runner import Runner, Tree
from mediencoder.inference.records import pairs_of

_STREAM = 0xB007  # keeps these draws apart from the others that the seed starts


def resample(study: Study, rng: np.random.Generator) -> Study:
    """Subjects, or whole clusters, drawn with replacement.

    Copies share a cluster number. Splits keep clusters whole, so no copy is scored by a model that saw another.
    """
    clusters = np.arange(study.n) if study.clusters is None else study.clusters
    count = clusters.max() + 1
    copies = np.bincount(rng.integers(count, size=count), minlength=count)
    return replace(study, clusters=clusters).take(np.repeat(np.arange(study.n), copies[clusters]))


def _refit(study: Study, settings: Settings, number: int) -> Tree:
    rng = np.random.default_rng([settings.seed, _STREAM, number])
    sample = resample(study, rng)
    settings = settings.model_copy(update={"seed": int(rng.integers(2**31)), "repeats": Repeats(least=1, most=1)})
    try:
        check_splittable(sample, settings)
        return {"theta": pipeline.run(sample, settings).estimates.theta}
    except (InputError, FitError, np.linalg.LinAlgError):
        return {"theta": np.full(len(pairs_of(len(study.levels))), np.nan)}


def bootstrap(study: Study, settings: Settings, runner: Runner) -> np.ndarray:
    """Each resample's θ from one split, shape (resamples, pairs). A resample that can't be fitted is a row of NaN."""
    units = {f"resample_{number}": number for number in range(settings.bootstrap.resamples)}
    trees = runner.map("bootstrap", partial(_refit, study, settings), units)
    return np.array([tree["theta"] for tree in trees.values()])
