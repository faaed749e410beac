"""The conventional estimate of a fit's cohort, and its gap from ours."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.findings.appraisal import Appraisal
from mediencoder.findings.stand_ins import NARROW, features, mediator_blocks
from mediencoder.fitted.codes import Reduction
from mediencoder.fitted.fit import Fit
from mediencoder.inference import conventional, gaps
from mediencoder.inference.conventional import Design, conventional_table
from mediencoder.inference.effects import main_contrasts, main_rows, wald_table
from mediencoder.inference.estimates import pool
from mediencoder.questions import arms, dose

MOST_COVARIATES, ROWS_PER_COVARIATE, MOST_VALUES = 200, 10, 3e7
"""Within these limits, covariates that our estimator compresses still enter the usual regression as they were given."""


def enters_whole(block: str, n: int, width: int) -> bool:
    """Whether the regressions read a block's own columns, and not its scores and selected columns."""
    given = block == "covariates" and width <= min(MOST_COVARIATES, n / ROWS_PER_COVARIATE, MOST_VALUES / n)
    return given or width <= min(NARROW, max(n // 4, 3))


def _projected(block: Block, reduction: Reduction) -> Reduction:
    """The reduction with the scores of another imputation's block."""
    parts = ((span, (block.columns(span) - reduction.centre[span]) / reduction.scale[span]) for span in block.slabs())
    if (axes := reduction.axes) is None:
        return replace(reduction, scores=np.hstack([block.columns(slice(0)), *(values for _, values in parts)]))
    return replace(reduction, scores=np.sum([values @ axes[span] for span, values in parts], axis=0))


def _columns(fit: Fit, found: Appraisal, k: int) -> tuple[np.ndarray, np.ndarray]:
    """The covariates and the mediators that the regressions read in the imputation `k`."""
    copy, covariates, mediators = fit.cohorts[k], found.covariates, found.mediators
    if k:
        reductions = list(map(_projected, [copy.covariates, *mediator_blocks(copy).values()], fit.reductions))
        covariates, mediators = features(copy, replace(fit, reductions=reductions, imputations=[fit.imputations[k]]))
    if enters_whole("covariates", *copy.covariates.shape):
        return np.hstack([block.columns() for block in (copy.exact, copy.covariates) if block]), mediators.to_numpy()
    return covariates.to_numpy(), mediators.to_numpy()


def _spline(cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
    """The estimator's basis of a dose, and the comparison's mean change in it. Arms have none."""
    treatments = dose.amend(arms.ask(cohort), cohort).treatments
    seen, moved = treatments.seen.splines, treatments.worlds[1].splines
    return seen, cohort.row_weights @ (moved - seen) / cohort.row_weights.sum() / treatments.unit


def _steps(fit: Fit, found: Appraisal, start: np.ndarray) -> dict[str, np.ndarray]:
    """How far each step moves the main effects, in the first imputation, whose conventional ones are `start`."""
    cohort, outcome, blocks = fit.cohorts[0], found.analysed.outcome, _columns(fit, found, 0)
    design = Design.of(cohort, *blocks, cohort.row_weights * ~np.isnan(outcome))
    reached = gaps.steps(cohort, design, outcome, blocks, _spline(cohort))
    moves = {name: reached[name] - reached[before] for before, name in itertools.pairwise(reached)}
    if not cohort.observed.all():
        moves["dropout"] = reached["start"] - start
    uncorrected = fit.pooled(lambda split: split.uncorrected)
    return moves | {"noise": main_contrasts(cohort.levels) @ (fit.estimates.theta - uncorrected.theta)}


def conventional_tables(
    cohort: Cohort, fit: Fit, found: Appraisal, confidence: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`Findings.conventional`, and the diagnostic table `conventional_gap`."""
    levels, names, scale = cohort.levels, main_rows(cohort.levels), conventional.ratio_scale(cohort)
    lines, ratios, apart = [], [], []
    for k, (copy, splits) in enumerate(zip(fit.cohorts, fit.imputations, strict=True)):
        design = Design.of(copy, *_columns(fit, found, k), copy.row_weights * copy.observed)
        # A censored outcome has no value to regress, so least squares reads the transform that our estimator does.
        lines.append(line := conventional.linear(copy, design, splits[0].outcome if copy.follow_up else copy.outcome))
        ratios += [conventional.log_ratios(copy, design)] if scale else []
        apart += [gaps.gap(copy, [split.scored for split in splits], line)] if line and line.is_split else []
        del design
    tables = [conventional_table(lines, levels, confidence)]
    tables += [conventional_table(ratios, levels, confidence, scale)] if scale else []

    ours, contrasts = found.effects.loc[names], main_contrasts(levels)
    table = pd.DataFrame(np.nan, ours.index, ["gap", "std_error", "p_value", "beyond_chance", *gaps.STEPS])
    table["gap"] = ours["estimate"] - tables[0]["estimate"]
    if len(apart) == len(lines):
        tests = wald_table(dict(zip(names, contrasts, strict=True)), pool(apart, contrasts), confidence)
        table[["std_error", "p_value"]] = tests[["std_error", "p_value"]]
    table["beyond_chance"] = gaps.is_beyond_chance(table, ours["std_error"])
    if lines[0] and table["beyond_chance"].any():
        moves = _steps(fit, found, contrasts @ lines[0].theta)
        table = table.assign(**moves, rest=table["gap"] - np.sum(list(moves.values()), axis=0))
    return pd.concat(tables), table
