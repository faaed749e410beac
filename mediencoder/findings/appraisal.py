"""A fit's effects, diagnostics and warnings: all that can be said without another pass over the mediators."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.errors import FitError, Notice
from mediencoder.findings import question_tables
from mediencoder.findings.checks import Evidence, checks
from mediencoder.findings.stage_one import lambda_search, variance_kept, width_table
from mediencoder.findings.stand_ins import features
from mediencoder.fitted.fit import Fit
from mediencoder.inference import diagnostics
from mediencoder.inference.effects import DOSE_ROWS, as_risks, effects_table, main_rows
from mediencoder.inference.estimates import Estimates
from mediencoder.inference.records import Predictions


@dataclass(frozen=True)
class Appraisal:
    """Values for each subject are averaged over splits and imputations."""

    analysed: Cohort
    """The cohort with the outcome that was regressed, which for follow-up is a transform."""
    estimates: Estimates
    effects: pd.DataFrame
    diagnostics: dict[str, pd.DataFrame]
    warnings: list[Notice]
    predictions: Predictions
    scores: np.ndarray
    covariates: pd.DataFrame
    """The few columns that stand for the block."""
    mediators: pd.DataFrame


def are_risks(cohort: Cohort) -> bool:
    """Whether each θ is a chance. Per unit of a dose, it is a chance plus a slope."""
    return cohort.binary_outcome and not (cohort.dose and cohort.dose.shift is None)


def effects_of(estimates: Estimates, cohort: Cohort, confidence: float, risks: bool = False) -> pd.DataFrame:
    """The table of effects, with the rows that the cohort's question has."""
    table = effects_table(estimates, cohort.levels, confidence, risks)
    return table.loc[list(DOSE_ROWS)] if cohort.dose else table


def appraise(cohort: Cohort, config: Mapping[str, Any], fit: Fit) -> Appraisal:
    """`config` is the resolved one, as plain values."""
    if not (np.isfinite(fit.estimates.theta).all() and np.isfinite(fit.estimates.covariance).all()):
        raise FitError("Some scores are not finite, so no effect can be given. Look for extreme values in the outcome.")
    estimates = as_risks(fit.estimates, cohort.n) if are_risks(cohort) else fit.estimates
    effects = effects_of(estimates, cohort, config["confidence"], are_risks(cohort))
    # A stack's treatment and outcome may differ between copies, so subjects are described as in the first.
    splits = fit.imputations[0]
    analysed, held_out = replace(cohort, outcome=splits[0].outcome), [split.predictions for split in splits]
    predictions, weights = diagnostics.averaged(held_out), [split.scored.weights for split in splits]
    scores = np.mean([split.scored.scores for split in fit.splits], axis=0)
    covariates, mediators = features(cohort, fit)
    tables = {
        "overlap": diagnostics.overlap(cohort, held_out, config["nuisance"]["clip"]),
        "propensities": diagnostics.propensities(cohort, predictions),
        "weights": diagnostics.weight_sizes(cohort, weights),
        "balance": diagnostics.balance(cohort, diagnostics.averaged(weights), covariates, mediators),
        "nuisance_fit": diagnostics.nuisance_fit(analysed, held_out),
        "variance_kept": variance_kept(cohort, fit),
        "influence": diagnostics.influential(cohort, scores, estimates),
        "seeds": diagnostics.seed_spread(fit.seeding, estimates, cohort.levels),
        "widths": width_table(splits[0].codes[0]),
        "lambda_search": lambda_search(splits[0].codes),
        "weak_columns": question_tables.weak_columns(cohort, fit, effects.loc[main_rows(cohort.levels)]),
        "reliability": question_tables.reliability(cohort, fit),
        "residual_confounding": question_tables.residual_confounding(fit, effects.loc[main_rows(cohort.levels)]),
        **question_tables.of(cohort, fit, config["confidence"]),
    }
    warnings = checks(Evidence(cohort, config, fit, estimates, effects, tables))
    return Appraisal(analysed, estimates, effects, tables, warnings, predictions, scores, covariates, mediators)
