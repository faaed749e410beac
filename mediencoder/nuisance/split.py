"""One split from its codes to its scores, as a unit of work whose result can be stored."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from mediencoder.data.folds import Fold
from mediencoder.execution.runner import Tree
from mediencoder.fit import FoldCodes, SplitFit
from mediencoder.inference.calibration import Balanced, calibrated_scores
from mediencoder.inference.records import Predictions, Scored, Weights
from mediencoder.inference.scores import influence_scores, with_outcome_score
from mediencoder.nuisance.features import features_of
from mediencoder.nuisance.learner import Learner
from mediencoder.nuisance.stage import fit_nuisances
from mediencoder.representation.columns import Extras, find_extras
from mediencoder.representation.inputs import Inputs, Side
from mediencoder.representation.leftover import leftover_columns
from mediencoder.training.isolation import single_threaded

EXACT_SLACK = 0.01


def score_split(inputs: Inputs, unit: tuple[int, Sequence[Fold], Sequence[FoldCodes]]) -> Tree:
    """Find single columns, fit the nuisance functions, and score every subject."""
    split, folds, codes = unit
    learner = Learner(inputs.study, inputs.settings, logs=[] if split == 0 else None)
    with single_threaded():
        extras = find_extras(inputs, folds, split)
        features = [
            features_of(inputs, code.covariate_code, code.mediator_code, fold.fit, extra)
            for fold, code, extra in zip(folds, codes, extras, strict=True)
        ]
        predictions = fit_nuisances(inputs, folds, features, split, learner)
        scored = _scores(inputs, folds, extras, predictions)
    return {
        "covariate_columns": [list(extra.covariates) for extra in extras],
        "mediator_columns": [list(extra.mediators) for extra in extras],
        "diffuse": [extra.diffuse is not None for extra in extras],
        "predictions": asdict(predictions),
        "scored": asdict(scored),
        "logs": learner.logs or [],
    }


def split_fit(folds: Sequence[Fold], codes: Sequence[FoldCodes], result: Tree) -> SplitFit:
    """The record of a split, from what `score_split` returned."""
    scored = result["scored"]
    fold = np.empty(len(scored["scores"]), int)
    for number, each in enumerate(folds):
        fold[each.score] = number
    return SplitFit(
        fold=fold,
        codes=tuple(codes),
        covariate_columns=tuple(map(tuple, result["covariate_columns"])),
        mediator_columns=tuple(map(tuple, result["mediator_columns"])),
        diffuse=tuple(result["diffuse"]),
        predictions=Predictions(**result["predictions"]),
        scored=Scored(scored["scores"], scored["inflated"], Weights(**scored["weights"])),
    )


def _scores(inputs: Inputs, folds: Sequence[Fold], extras: Sequence[Extras], predictions: Predictions) -> Scored:
    study, settings, curves = inputs.study, inputs.settings.calibration, inputs.curves
    if settings.enabled:
        covariates = _balanced(inputs.covariates, [extra.covariates for extra in extras])
        covariates += Balanced.of(inputs.exact, EXACT_SLACK) + Balanced.of(curves.values)
        mediators = _balanced(inputs.mediators, [extra.mediators for extra in extras])
        scored = calibrated_scores(study, predictions, covariates, mediators, settings)
    else:
        scored = influence_scores(study, predictions)
    score = np.zeros(study.n)
    for fold, extra in zip(folds, extras, strict=True):
        if extra.diffuse is not None:
            score[fold.score] = extra.diffuse[fold.score]
    return with_outcome_score(study, scored, score) if score.any() else scored


def _balanced(side: Side, picks: Sequence[tuple[int, ...]]) -> Balanced:
    """The block's scores, and the single columns that at least half of the folds chose."""
    votes = Counter(column for chosen in picks for column in chosen)
    stable = tuple(sorted(column for column, count in votes.items() if count >= max(len(picks) / 2, 2)))
    return Balanced.of(np.hstack([side.summary, leftover_columns(side, stable)]))
