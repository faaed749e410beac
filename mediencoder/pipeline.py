"""The orchestrator: train → export the codes → fit the nuisances → aggregate the scores."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from joblib import cpu_count

from mediencoder.cohort import folds
from mediencoder.cohort.cohort import Cohort
from mediencoder.config.settings import Settings
from mediencoder.errors import InputError
from mediencoder.execution.units import Runner
from mediencoder.execution.workers import one_thread
from mediencoder.export import Export
from mediencoder.fit import Fit, FoldCodes, SplitFit
from mediencoder.inference.estimates import combine
from mediencoder.inference.repeats import splits_wanted
from mediencoder.nuisance.criterion import treated_outcome_error
from mediencoder.nuisance.estimators import check_estimators
from mediencoder.questions.split import score_split, split_fit
from mediencoder.representation.arrangement import plan_of, project
from mediencoder.representation.codes import learn_codes
from mediencoder.representation.inputs import Inputs, prepare
from mediencoder.representation.reduced import Blocks
from mediencoder.training.board import board_of
from mediencoder.training.fold_data import seed_of
from mediencoder.training.trainer import device_kind

Splits = Mapping[int, Sequence[folds.Fold]]


def run(
    cohort: Cohort,
    settings: Settings,
    runner: Runner | None = None,
    folder: Path | None = None,
    export: Export | None = None,
) -> Fit:
    """Fit one data set. A recipe or a baseline is only a value of `settings`.

    `runner` decides where units run, and `folder` receives TensorBoard's and Optuna's files. `export` receives the
    codes or, if it was read from a run, gives them.
    """
    if settings.until or (settings.codes and export is None):
        raise InputError("until and codes divide a single analysis. Leave them out of a study or a rehearsal.")
    check_estimators(cohort, settings.nuisance)
    with one_thread():
        inputs, blocks = _prepare(cohort, settings, runner)
        splits: list[SplitFit] = []
        while (wanted := splits_wanted(cohort, [split.scored for split in splits], settings.repeats)) > len(splits):
            rotations = _rotations(cohort, settings, range(len(splits), wanted))
            codes = _codes(cohort, blocks, rotations, settings, runner or Runner(), folder, export)
            splits += _fit_nuisances(inputs, rotations, codes, runner or Runner(), folder)
        estimates = combine([split.scored for split in splits], cohort.row_weights, cohort.clusters)
    return Fit(blocks.covariates.reduction, blocks.mediators.reduction, tuple(splits), estimates)


def run_until_codes(cohort: Cohort, settings: Settings, runner: Runner, folder: Path | None, export: Export) -> None:
    """Stage 1 alone. Only stage 2 can tell how many splits are needed, so it is run for as many as may be."""
    with one_thread():
        rotations = _rotations(cohort, settings, range(settings.repeats.most))
        _codes(cohort, _prepare(cohort, settings, runner)[1], rotations, settings, runner, folder, export)


def _prepare(cohort: Cohort, settings: Settings, runner: Runner | None) -> tuple[Inputs, Blocks]:
    folds.check_splittable(cohort, settings)
    device_kind(settings.trainer)
    inputs = prepare(cohort, settings, threads=(settings.workers or cpu_count()) if runner else 1)
    return inputs, Blocks(inputs.covariates, inputs.mediators, cohort.exposure, cohort.row_weights, cohort.outcome)


def _rotations(cohort: Cohort, settings: Settings, numbers: range) -> Splits:
    generators = {k: np.random.default_rng(seed_of(settings.seed, "folds", k)) for k in numbers}
    return {k: folds.split(cohort, settings.folds, rng) for k, rng in generators.items()}


def _codes(
    cohort: Cohort,
    blocks: Blocks,
    rotations: Splits,
    settings: Settings,
    runner: Runner,
    folder: Path | None,
    export: Export | None,
    name: str = "",
) -> dict[int, tuple[FoldCodes, ...]]:
    """One stage 1. A fit that has several gives each a `name` that is safe in a file's."""
    reductions = {side.name: side.reduction for side in blocks.sides}
    if export and export.source:
        codes = export.get(name, reductions, rotations)
    else:
        plan = plan_of(settings, blocks, cohort.fingerprints, folder, name)
        codes = learn_codes(blocks, rotations, functools.partial(treated_outcome_error, cohort, settings), plan, runner)
        if export:
            export.put(name, reductions, rotations, codes)
    if folder and 0 in codes:
        project(folder, cohort, codes[0][0], name)
    return codes


def _fit_nuisances(
    inputs: Inputs, rotations: Splits, codes: Mapping[int, Sequence[FoldCodes]], runner: Runner, folder: Path | None
) -> list[SplitFit]:
    units = {f"split{k + 1}-scores": (k, rotations[k], codes[k]) for k in rotations}
    results = runner.map("Fitting nuisances", functools.partial(score_split, inputs, board_of(folder)), units)
    return [split_fit(rotation, code, results[name]) for name, (_, rotation, code) in units.items()]
