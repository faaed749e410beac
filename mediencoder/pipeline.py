"""The orchestrator: train → export the codes → fit the nuisances → aggregate the scores."""

import functools

import numpy as np
from joblib import cpu_count

from mediencoder.cohort import folds
from mediencoder.cohort.cohort import Cohort
from mediencoder.config.settings import Settings
from mediencoder.execution.units import Runner
from mediencoder.execution.workers import one_thread
from mediencoder.fit import Fit, SplitFit
from mediencoder.inference.estimates import combine
from mediencoder.inference.repeats import splits_wanted
from mediencoder.nuisance.criterion import treated_outcome_error
from mediencoder.nuisance.estimators import check_estimators
from mediencoder.questions.split import score_split, split_fit
from mediencoder.representation.codes import learn_codes
from mediencoder.representation.inputs import Inputs, prepare
from mediencoder.training.trainer import check_device


def run(cohort: Cohort, settings: Settings, runner: Runner | None = None) -> Fit:
    """Fit one study. A recipe or a baseline is only a value of `settings`; `runner` decides where units run."""
    folds.check_splittable(cohort, settings)
    check_device(settings.trainer)
    check_estimators(cohort, settings.nuisance)
    with one_thread():
        inputs = prepare(cohort, settings, threads=(settings.workers or cpu_count()) if runner else 1)
        splits: list[SplitFit] = []
        while (wanted := splits_wanted(cohort, [split.scored for split in splits], settings.repeats)) > len(splits):
            splits += _fit_splits(inputs, range(len(splits), wanted), runner or Runner())
        estimates = combine([split.scored for split in splits], cohort.row_weights, cohort.clusters)
    return Fit(inputs.covariates.reduction, inputs.mediators.reduction, tuple(splits), estimates)


def _fit_splits(inputs: Inputs, numbers: range, runner: Runner) -> list[SplitFit]:
    generators = {k: np.random.default_rng(inputs.seed("folds", k)) for k in numbers}
    rotations = {k: folds.split(inputs.cohort, inputs.settings.folds, rng) for k, rng in generators.items()}

    codes = learn_codes(inputs, rotations, treated_outcome_error, runner)

    units = {f"split{k + 1}-scores": (k, rotations[k], codes[k]) for k in numbers}
    results = runner.map("Fitting nuisances", functools.partial(score_split, inputs), units)

    return [split_fit(rotation, code, results[name]) for name, (_, rotation, code) in units.items()]
