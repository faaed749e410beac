"""Stage 2 of one split, from its codes to its scores, as a unit of work whose result can be stored."""

import functools
from dataclasses import asdict

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.folds import fold_numbers
from mediencoder.config.settings import Settings
from mediencoder.errors import InputError
from mediencoder.estimators.attribution import attribution_of
from mediencoder.estimators.balancing import Balancing
from mediencoder.estimators.interface import Estimator, Problem
from mediencoder.estimators.leftovers import leftovers
from mediencoder.estimators.one_step import OneStep
from mediencoder.execution.progress import ticker
from mediencoder.execution.units import Tree
from mediencoder.execution.workers import one_thread
from mediencoder.features.building import features_of
from mediencoder.fitted.fit import SplitFit
from mediencoder.inference.records import Predictions, Scored
from mediencoder.nuisance.learned_features import learned_features
from mediencoder.nuisance.missingness import MissingnessModels
from mediencoder.questions import layers
from mediencoder.questions.asking import question_of
from mediencoder.representation.first_stage import Split
from mediencoder.training.board import Board


def check_answerable(cohort: Cohort, settings: Settings) -> None:
    """Refuse settings that have no way to answer the cohort's question."""
    asked = "A dose" if cohort.dose else "Matched sets" if cohort.matched is not None else None
    if asked and settings.estimator == "one_step":
        raise InputError(
            f"{asked} can't be analysed with estimator: one_step, which recipe: paper and calibration.enabled: false "
            "choose too: it gives neither slopes nor comparisons within sets. Use estimator: balancing. Any encoder "
            "may be used."
        )


def problem_of(split: Split, settings: Settings, board: Board | None = None) -> Problem:
    """The split's question and features."""
    question = question_of(split.cohort)
    rough = question.outcomes(MissingnessModels(split.cohort, question)).main
    # `one_step` takes its learners' predictions as they are, so it needs none as features.
    as_features = settings.estimator == "balancing" or settings.nuisance.linear
    learn = functools.partial(learned_features, split, rough, question.rows, settings, board) if as_features else None
    return Problem(split, question, features_of(split, rough, question.rows, settings, learn), settings, board)


def estimator_of(problem: Problem) -> Estimator:
    """The estimator that the settings name, fitted."""
    return OneStep(problem) if problem.settings.estimator == "one_step" else Balancing(problem)


def score_split(settings: Settings, unit: tuple[Split, Board | None]) -> Tree:
    """Build the features, fit the nuisance functions, and score every subject."""
    split, board = unit
    cohort, tick = split.cohort, ticker(f"Fitting the nuisances of split {split.number + 1}", 3)
    with one_thread():
        problem = problem_of(split, settings, board if split.number == 0 else None)
        tick()
        estimator = estimator_of(problem)
        tick()
        outcomes, selections = estimator.outcomes, [each.selection for each in problem.features.selected]
        by_depth, predictions = solution = estimator.solve(outcomes.main)
        plain = estimator.uncorrected()
        uncorrected = solution if plain is estimator else plain.solve(outcomes.main)
        traces = {"dose_response": estimator.dose_response()} if cohort.dose else {}
        traces |= {"risk_curves": _risk_curves(cohort, outcomes.over_time, by_depth[-1])} if outcomes.over_time else {}
        return {
            "columns": [each.columns for each in selections],
            "borderline": np.array([each.borderline for each in selections]) * [problem.question.treatments.step, 1],
            "outcome": outcomes.main,
            "uncensored": outcomes.uncensored,
            "predictions": asdict(predictions),
            "scored": asdict(by_depth[-1]),
            "uncorrected": asdict(uncorrected.by_depth[-1]),
            "reliability": np.array(problem.features.reliability),
            "leftovers": leftovers(estimator, plain),
            "scales": {name: asdict(estimator.solve(values).by_depth[-1]) for name, values in outcomes.others.items()},
            "layers": [asdict(share) for share in layers.shares(by_depth, len(cohort.levels))] if cohort.layers else [],
            "traces": traces,
            "parts": attribution_of(problem, estimator, solution),
        }


def _risk_curves(cohort: Cohort, over_time: dict[float, np.ndarray], scored: Scored) -> dict[str, np.ndarray]:
    """Each θ at the earlier horizons, under the weights of the last."""
    weights = scored.weights.cross * cohort.row_weights[:, None]
    thetas = np.array([*over_time.values()]) @ (weights / weights.sum(0))
    thetas = thetas[:, :1] + (thetas - thetas[:, :1]) / scored.unit
    # The estimates also hold the jackknife's correction for sampling weights, which grows with the risk.
    correction = np.average(scored.scores, 0, cohort.row_weights) - thetas[-1]
    thetas += np.outer(thetas[:, 0] / (thetas[-1, 0] or 1), correction)
    return {"time": np.array([*over_time]), "thetas": thetas}


def split_fit(split: Split, result: Tree) -> SplitFit:
    """The record of a split, from what `score_split` returned."""
    return SplitFit(
        fold=fold_numbers(split.folds),
        layer_codes=split.codes,
        columns=result["columns"],
        borderline=result["borderline"],
        outcome=result["outcome"],
        uncensored=result["uncensored"],
        predictions=Predictions(**result["predictions"]),
        scored=Scored.of(result["scored"]),
        uncorrected=Scored.of(result["uncorrected"]),
        reliability=result["reliability"],
        leftovers=result["leftovers"],
        scales={name: Scored.of(tree) for name, tree in result["scales"].items()},
        layers=dict(zip(split.cohort.layers, map(Scored.of, result["layers"]), strict=True)),
        traces=result["traces"],
        parts=result["parts"],
    )
