"""The orchestrator: train → export the codes → fit the nuisances → aggregate the scores."""

import functools
from dataclasses import replace
from pathlib import Path

from joblib import cpu_count

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.folds import check_splittable
from mediencoder.config.settings import Settings
from mediencoder.errors import InputError
from mediencoder.execution.units import Runner
from mediencoder.execution.workers import one_thread
from mediencoder.export import Export
from mediencoder.first_stage import FirstStage
from mediencoder.fit import Fit, SplitFit
from mediencoder.inference.repeats import splits_wanted
from mediencoder.nuisance.estimators import check_estimators
from mediencoder.questions.asking import check_answerable
from mediencoder.questions.split import score_split, split_fit
from mediencoder.training.board import board_of
from mediencoder.training.trainer import device_kind


def run(
    cohort: Cohort,
    settings: Settings,
    runner: Runner | None = None,
    folder: Path | None = None,
    export: Export | None = None,
) -> Fit:
    """Fit one data set. A recipe or a baseline is only a value of `settings`, and a question a part of `cohort`.

    `runner` decides where units run, and `folder` receives TensorBoard's and Optuna's files. `export` receives the
    codes or, if it was read from a run, gives them.
    """
    if settings.until or (settings.codes and export is None):
        raise InputError("until and codes divide a single analysis. Leave them out of a study or a rehearsal.")
    check_estimators(cohort, settings.nuisance)
    stages, score = _stages(cohort, settings, runner, folder, export), functools.partial(score_split, settings)
    fits: list[list[SplitFit]] = [[] for _ in stages]
    with one_thread():
        while (wanted := splits_wanted(stages[0].cohort, [f.scored for f in fits[0]], settings.repeats)) > len(fits[0]):
            splits = [
                (k, split) for k, stage in enumerate(stages) for split in stage.splits(range(len(fits[0]), wanted))
            ]
            units = {f"{split.name}-scores": (split, board_of(None if k else folder)) for k, split in splits}
            results = stages[0].runner.map("Fitting nuisances", score, units)
            for (k, split), result in zip(splits, results.values(), strict=True):
                fits[k].append(split_fit(split, result))
    return Fit([side.reduction for side in stages[0].sides], fits, [stage.cohort for stage in stages])


def run_until_codes(cohort: Cohort, settings: Settings, runner: Runner, folder: Path | None, export: Export) -> None:
    """Stage 1 alone. Only stage 2 can tell how many splits are needed, so it is run for as many as may be."""
    with one_thread():
        for stage in _stages(cohort, settings, runner, folder, export):
            stage.splits(range(settings.repeats.most if settings.repeats.least > 1 else 1))


def _stages(
    cohort: Cohort, settings: Settings, runner: Runner | None, folder: Path | None, export: Export | None
) -> list[FirstStage]:
    """One for each imputation, once everything that can be refused has been."""
    check_answerable(cohort, settings)
    device_kind(settings.trainer)
    copies = cohort.imputations or (cohort,)
    for copy in copies:
        check_splittable(copy, settings)
    threads = (settings.workers or cpu_count()) if runner else 1
    lead = FirstStage(copies[0], settings, runner or Runner(), folder, export, threads)
    others = enumerate(copies[1:], 2)
    return [
        lead,
        *(replace(lead, cohort=c, folder=None, name=f"imputation{k}_", lead=lead, made={}) for k, c in others),
    ]
