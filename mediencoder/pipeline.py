"""The orchestrator: train → export the codes → fit the nuisances → aggregate the scores."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from joblib import cpu_count

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.folds import check_splittable
from mediencoder.config.settings import Settings
from mediencoder.errors import InputError
from mediencoder.estimators.second_stage import check_answerable, score_split, split_fit
from mediencoder.execution.units import Runner
from mediencoder.execution.workers import one_thread
from mediencoder.fitted.export import Export
from mediencoder.fitted.fit import Fit, SplitFit, pooled
from mediencoder.inference.repeats import splits_wanted
from mediencoder.nuisance.criterion import treated_outcome_error
from mediencoder.nuisance.scikit_learn import check_estimators
from mediencoder.representation.first_stage import FirstStage, Reduce, Split
from mediencoder.representation.unsupervised.blocks import encoded_block
from mediencoder.training.board import board_of
from mediencoder.training.trainer import device_kind


def run(
    cohort: Cohort,
    settings: Settings,
    runner: Runner | None = None,
    folder: Path | None = None,
    export: Export | None = None,
    reduce: Reduce = encoded_block,
) -> Fit:
    """Fit one data set. A recipe or a baseline is only a value of `settings`, and a question a part of `cohort`.

    `runner` decides where units run, and `folder` receives TensorBoard's and Optuna's files. `export` receives the
    codes or, if it was read from a run, gives them. `reduce` may hand over blocks that another analysis prepared.
    """
    if settings.until or (settings.codes and export is None):
        raise InputError("until and codes divide a single analysis. Leave them out of a study or a rehearsal.")
    check_estimators(cohort, settings.nuisance)
    stages = _first_stages(cohort, settings, runner, folder, export, reduce)
    fit, numbers = None, range(settings.repeats.least)
    with one_thread():
        while numbers or fit is None:
            train(stages, numbers)
            splits = export_codes(stages, numbers)
            scored = fit_nuisances(stages[0], splits)
            fit = aggregate(stages, scored, fit)
            so_far = [split.scored for split in fit.imputations[0]]
            numbers = range(len(so_far), splits_wanted(fit.cohorts[0], so_far, settings.repeats))
    return fit


def train(stages: Sequence[FirstStage], numbers: range) -> None:
    """Stage 1: train the coupled autoencoder of those splits, and let Optuna choose its λ."""
    for stage in stages:
        stage.train(numbers)


def export_codes(stages: Sequence[FirstStage], numbers: range) -> list[list[Split]]:
    """Every subject's codes, by imputation and split."""
    return [stage.export_codes(numbers) for stage in stages]


def fit_nuisances(lead: FirstStage, splits: Sequence[Sequence[Split]]) -> list[list[SplitFit]]:
    """Stage 2: the nuisance functions and each subject's scores, by imputation and split."""
    units = {
        f"{split.name}-scores": (split, board_of(None if k else lead.folder))
        for k, own in enumerate(splits)
        for split in own
    }
    found = lead.runner.map("Fitting nuisances", functools.partial(score_split, lead.settings), units)
    return [[split_fit(split, found[f"{split.name}-scores"]) for split in own] for own in splits]


def aggregate(stages: Sequence[FirstStage], scored: list[list[SplitFit]], earlier: Fit | None) -> Fit:
    """Stage 3: each θ and their covariance, over these splits and the earlier ones."""
    if earlier:
        scored = [[*old, *new] for old, new in zip(earlier.imputations, scored, strict=True)]
    cohorts = [stage.cohort for stage in stages]
    estimates = pooled(scored, cohorts, lambda split: split.scored)
    return Fit([block.reduction for block in stages[0].blocks], scored, cohorts, estimates)


def run_until_codes(cohort: Cohort, settings: Settings, runner: Runner, folder: Path | None, export: Export) -> None:
    """Stage 1 alone. Only stage 2 can tell how many splits are needed, so it is run for as many as may be."""
    stages = _first_stages(cohort, settings, runner, folder, export, encoded_block)
    numbers = range(settings.repeats.most if settings.repeats.least > 1 else 1)
    with one_thread():
        train(stages, numbers)
        export_codes(stages, numbers)


def _first_stages(
    cohort: Cohort,
    settings: Settings,
    runner: Runner | None,
    folder: Path | None,
    export: Export | None,
    reduce: Reduce,
) -> list[FirstStage]:
    """One for each imputation, once everything that can be refused has been."""
    check_answerable(cohort, settings)
    device_kind(settings.trainer)
    copies = cohort.imputations or (cohort,)
    for copy in copies:
        check_splittable(copy, settings)
    threads = (settings.workers or cpu_count()) if runner else 1
    first, *rest = ((copy, functools.partial(treated_outcome_error, copy, settings)) for copy in copies)
    lead = FirstStage(first[0], settings, first[1], runner or Runner(), folder, export, threads, reduce)
    others = (
        replace(lead, cohort=copy, criterion=criterion, folder=None, name=f"imputation{k}_", lead=lead, trained={})
        for k, (copy, criterion) in enumerate(rest, 2)
    )
    return [lead, *others]
