"""One split from its codes to its scores, as a unit of work whose result can be stored."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from mediencoder.cohort.folds import Fold
from mediencoder.execution.units import Tree
from mediencoder.execution.workers import one_thread
from mediencoder.fit import FoldCodes, SplitFit
from mediencoder.inference.calibration import calibrated_scores
from mediencoder.inference.rare import with_shortfall
from mediencoder.inference.records import Predictions, Scored, Weights, held_out
from mediencoder.inference.scores import influence_scores, with_imputation_noise, with_outcome_scores
from mediencoder.nuisance.balance import balanced_features
from mediencoder.nuisance.columns import Extras, find_extras
from mediencoder.nuisance.features import features_of
from mediencoder.nuisance.learner import Learner
from mediencoder.questions.arms import fit_nuisances
from mediencoder.representation.inputs import Inputs
from mediencoder.training.board import Board


def score_split(inputs: Inputs, board: Board | None, unit: tuple[int, Sequence[Fold], Sequence[FoldCodes]]) -> Tree:
    """Find single columns, fit the nuisance functions, and score every subject."""
    split, folds, codes = unit
    learner = Learner(inputs.cohort, inputs.settings, board if split == 0 else None)
    with one_thread():
        extras = find_extras(inputs, folds, split)
        features = [
            features_of(inputs, code.covariate_code, code.mediator_code, fold.fit, extra)
            for fold, code, extra in zip(folds, codes, extras, strict=True)
        ]
        by_fold = fit_nuisances(inputs, folds, features, split, learner)
        scored = _scores(inputs, folds, extras, by_fold)
    return {
        "covariate_columns": [list(extra.covariates) for extra in extras],
        "mediator_columns": [list(extra.mediators) for extra in extras],
        "predictions": asdict(held_out(by_fold, _fold_numbers(folds))),
        "scored": asdict(scored),
    }


def split_fit(folds: Sequence[Fold], codes: Sequence[FoldCodes], result: Tree) -> SplitFit:
    """The record of a split, from what `score_split` returned."""
    scored = result["scored"]
    return SplitFit(
        fold=_fold_numbers(folds),
        codes=tuple(codes),
        covariate_columns=tuple(map(tuple, result["covariate_columns"])),
        mediator_columns=tuple(map(tuple, result["mediator_columns"])),
        predictions=Predictions(**result["predictions"]),
        scored=Scored(**{**scored, "weights": Weights(**scored["weights"])}),
    )


def _fold_numbers(folds: Sequence[Fold]) -> np.ndarray:
    numbers = np.empty(sum(len(fold.score) for fold in folds), int)
    for number, fold in enumerate(folds):
        numbers[fold.score] = number
    return numbers


def _scores(inputs: Inputs, folds: Sequence[Fold], extras: Sequence[Extras], by_fold: Sequence[Predictions]) -> Scored:
    cohort, settings, numbers = inputs.cohort, inputs.settings.calibration, _fold_numbers(folds)
    if settings.enabled:
        in_rows = {key: getattr(settings, key) * inputs.redundancy for key in ("penalty", "tempering")}
        settings = settings.model_copy(update=in_rows)
        scored = calibrated_scores(cohort, by_fold, numbers, *balanced_features(inputs, extras), settings)
        scored = with_shortfall(cohort, scored, held_out(by_fold, numbers))
    else:
        scored = influence_scores(cohort, held_out(by_fold, numbers))
    weak = np.zeros((cohort.n, 2))
    for fold, extra in zip(folds, extras, strict=True):
        if extra.weak_confounders is not None:
            weak[fold.score] = extra.weak_confounders[fold.score]
        if extra.weak_mediators is not None:
            weak[fold.score, 1] += extra.weak_mediators[fold.score]
    scored = with_outcome_scores(cohort, scored, *weak.T) if weak.any() else scored
    return with_imputation_noise(cohort, scored) if cohort.imputed_share else scored
