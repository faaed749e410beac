"""The warnings that the diagnostics give rise to."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.dependence import effective_clusters
from mediencoder.errors import Notice
from mediencoder.fit import Fit
from mediencoder.inference.effects import row_name
from mediencoder.inference.estimates import Estimates
from mediencoder.inference.subgroups import estimable, smallest_arms
from mediencoder.text import interval, listed, percent

GRAVE = "poor_overlap"
"""The warning that goes above the numbers in every output."""

SEPARATING_AUC = 0.93
MOST_CERTAIN = 0.2
LEAST_EFFECTIVE_SHARE = 0.05
FEWEST_SUBJECTS, FEWEST_PER_ARM, FEWEST_EVENTS, FEWEST_CLUSTERS, FEWEST_PER_SUBGROUP_ARM = 150, 40, 10, 30, 20
FEWEST_EFFECTIVE_CLUSTERS = 15
MOST_SEED_SPREAD = 0.3
MOST_IMBALANCE = 0.25
MOST_PULL = 0.5
WORST_FIT = -0.5
LEAST_RECOVERED = 0.8

FEWEST_IN_ARM, FEWEST_CLUSTERS_IN_ARM = 30, 8
WEAK_Z, WEAK_SIZE = 2.5, 1.25
"""Borderline columns are a sign of fainter ones when their effect has this z, and this many standard errors."""
LEAST_FOLLOWED = 0.1


@dataclass(frozen=True)
class Evidence:
    """What a check may look at."""

    cohort: Cohort
    config: Mapping[str, Any]
    fit: Fit
    estimates: Estimates
    """As reported."""
    effects: pd.DataFrame
    tables: dict[str, pd.DataFrame]


def _overlap(seen: Evidence) -> Iterator[Notice]:
    cohort, overlap, sizes = seen.cohort, seen.tables["overlap"], seen.tables["weights"]
    poor = overlap[(overlap["auc"] > SEPARATING_AUC) | (overlap["share_certain"] > MOST_CERTAIN)]
    kept = sizes["effective_size"] / sizes["subjects"]
    if len(poor):
        (given, arm), row = next(poor.iterrows())
        cause = (
            f"The {given} nearly determine whether {cohort.treatment_name} is {arm} or {cohort.levels[0]} "
            f"(held-out AUC {row['auc']:.2f}; nearly certain for {percent(row['share_certain'])} of subjects)."
        )
        total_too = given == "covariates"
    elif kept.min() < LEAST_EFFECTIVE_SHARE:
        (arm, other), row = kept.idxmin(), sizes.iloc[kept.argmin()]
        cause = (
            f"After weighting, the {row['subjects']:.0f} subjects with {cohort.treatment_name} = {arm} count as "
            f"only {row['effective_size']:.0f}."
        )
        total_too = arm == other
    else:
        return
    advice = (
        "Every effect, the total too, rests on extrapolation. Restrict the sample to subjects who could have been in "
        "either arm, and check that no covariate is a consequence or a copy of the treatment."
        if total_too
        else "The split into direct and indirect effects rests on extrapolation: don't report it, however tight its "
        "intervals look. The total effect is not affected. Remove mediators that merely record the treatment, or "
        "compare arms that are more alike."
    )
    yield Notice(GRAVE, f"{cause} {advice}")


def _clusters(clusters: np.ndarray, weights: np.ndarray, dof: float) -> Iterator[Notice]:
    count, effective = len(np.unique(clusters)), effective_clusters(weights, clusters)
    if count < FEWEST_CLUSTERS:
        fault = f"There are only {count} clusters, and under {FEWEST_CLUSTERS} is few."
    elif effective < FEWEST_EFFECTIVE_CLUSTERS:
        largest = percent(np.bincount(clusters, weights).max() / weights.sum())
        fault = f"The {count} clusters are so unequal that they count as {effective:.0f}: the largest holds {largest}."
    else:
        return
    yield Notice(
        "few_clusters",
        f"{fault} The intervals use Student's t with {dof:.0f} degrees of freedom, but may still be too "
        "narrow. Treat borderline findings with caution.",
    )


def _sample(seen: Evidence) -> Iterator[Notice]:
    cohort = seen.cohort
    arms = cohort.treatment[cohort.observed]
    sizes = np.bincount(arms, minlength=len(cohort.levels))
    if sizes.sum() < FEWEST_SUBJECTS or sizes.min() < FEWEST_PER_ARM:
        yield Notice(
            "small_sample",
            f"There are {sizes.sum()} subjects with an outcome, and {sizes.min()} in the smallest arm. The intervals "
            "rest on large samples and may be too narrow. Rehearse on your own matrix to see what coverage to expect.",
        )
    if cohort.binary_outcome:
        events = np.bincount(arms, cohort.outcome[cohort.observed], len(cohort.levels))
        rarer = np.minimum(events, sizes - events)
        if rarer.min() < FEWEST_EVENTS:
            yield Notice(
                "few_events",
                f"Only {rarer.min():.0f} subjects with {cohort.treatment_name} = {cohort.levels[rarer.argmin()]} have "
                f"the rarer value of {cohort.outcome_name}. Intervals, and ratios above all, are rough: treat them as "
                "exploratory, or use a broader definition of the outcome.",
            )
    if cohort.clusters is not None:
        yield from _clusters(cohort.clusters, cohort.row_weights, seen.estimates.dof)
    for covariate in cohort.subgroups:
        small = [name for name, size in smallest_arms(cohort, covariate).items() if size < FEWEST_PER_SUBGROUP_ARM]
        left_out = sorted(set(smallest_arms(cohort, covariate)) - set(estimable(cohort, covariate)))
        if small or left_out:
            yield Notice(
                "small_subgroup",
                f"These subgroups of {covariate} are too small for reliable intervals: "
                f"{listed(sorted({*small, *left_out}))}. "
                + (f"No effect is given for {listed(left_out)}. " if left_out else "")
                + "Merge them with others.",
            )


def _stability(seen: Evidence) -> Iterator[Notice]:
    tables = seen.tables
    spread = tables["seeds"]["in_std_errors"]
    if spread.max() > MOST_SEED_SPREAD:
        yield Notice(
            "unstable_split",
            f"Another seed would move the {spread.idxmax()} effect by about {spread.max():.2f} standard errors. The "
            "intervals allow for that; raise `repeats` to steady the estimate.",
        )
    pulls = tables["influence"].drop(columns="arm").abs()
    if pulls.iloc[0].max() > MOST_PULL:
        yield Notice(
            "influential_subject",
            f"Subject {pulls.index[0]} alone moves the {pulls.iloc[0].idxmax()} effect by {pulls.iloc[0].max():.2f} "
            "standard errors. Check that subject's data, and see whether the conclusion holds without them.",
        )


def _fits(seen: Evidence) -> Iterator[Notice]:
    tables = seen.tables
    gaps = tables["balance"]["after"].abs()
    # Even perfect weights leave gaps by chance, in proportion to the effective sample sizes.
    chance = 3.5 * np.sqrt(2 / tables["weights"]["effective_size"].min())
    if gaps.max() > max(MOST_IMBALANCE, chance):
        yield Notice(
            "poor_balance",
            f"After weighting, the arms still differ by {gaps.max():.2f} standard deviations in {gaps.idxmax()[2]}, so "
            "the estimate leans on the outcome regressions. Turn `calibration` on, or lower `calibration.penalty`.",
        )
    # The cross-world regression's target is itself a prediction, and may hardly vary.
    fits = tables["nuisance_fit"]["r2"].drop("predicted outcome given covariates", errors="ignore")
    if fits.min() < WORST_FIT:
        function, arm = fits.idxmin()
        yield Notice(
            "poor_fit",
            f"The model of the {function} (arm {arm}) predicts held-out subjects much worse than a constant "
            f"(R² {fits.min():.2f}). Look for outliers or a block that needs a transform, or use smaller networks.",
        )


def _proportions(seen: Evidence) -> Iterator[Notice]:
    cohort, effects = seen.cohort, seen.effects
    for arm in range(1, len(cohort.levels)):
        name = row_name("proportion_mediated", cohort.levels, arm)
        if np.isnan(effects["estimate"][name]):
            yield Notice("undefined_proportion", f"The total effect is exactly 0, so {name} is undefined. Ignore it.")


def _codes(seen: Evidence) -> Iterator[Notice]:
    for block, row in seen.tables["variance_kept"].iterrows():
        if row["recovered"] < LEAST_RECOVERED * row["recoverable"]:
            yield Notice(
                "poor_code",
                f"The code of the {block} holds {percent(row['recovered'])} of the variance that was encoded, "
                f"where one that needs no training holds {percent(row['recoverable'])}. What it misses may bias the "
                "effects. Leave its width to the search, train for longer, or check your own encoder or loss.",
            )


def _small_arm(seen: Evidence) -> Iterator[Notice]:
    cohort = seen.cohort
    units, least = np.arange(cohort.n), (FEWEST_IN_ARM, "subjects")
    if cohort.clusters is not None:
        units, least = cohort.clusters, (FEWEST_CLUSTERS_IN_ARM, "clusters")
    counts = [len(np.unique(units[(cohort.treatment == a) & cohort.observed])) for a in range(len(cohort.levels))]
    if min(counts) < least[0]:
        yield Notice(
            "small_arm",
            f"Only {min(counts)} {least[1]} have {cohort.treatment_name} = {cohort.levels[np.argmin(counts)]}. The "
            "intervals allow for that, but so few can't show whether the outcome behaves differently in their arm, "
            "or is skewed. Treat borderline findings with caution, or merge the arm with another.",
        )


def _weak_columns(seen: Evidence) -> Iterator[Notice]:
    for k, (block, row) in enumerate(seen.tables["weak_columns"].iterrows()):
        if abs(row["z"]) > WEAK_Z and row["in_std_errors"] > WEAK_SIZE:
            fate, effect, cure = ("count as direct effect", "indirect", "Report this range, or use more subjects")
            if not k:
                fate, effect, cure = "still confound", "total", "Name known confounders under `exact`"
            yield Notice(
                "weak_mediators" if k else "weak_confounders",
                f"Much rests on columns of the {block} that were only just found, so fainter ones were probably "
                f"missed, and those {fate}. The {effect} effect could then be anywhere from "
                f"{interval(row['low'], row['high'])}. {cure}, or narrow the block by what was known beforehand.",
            )


def _censoring(seen: Evidence) -> Iterator[Notice]:
    if "censoring" in seen.tables and (chances := seen.tables["censoring"]["q05"]).min() < LEAST_FOLLOWED:
        yield Notice(
            "heavy_censoring",
            f"One in twenty subjects with {seen.cohort.treatment_name} = {chances.idxmin()} had a chance of under "
            f"{percent(max(chances.min(), 0.01))} of being followed to the horizon, so their risk rests on the model "
            "of events. Choose an earlier `horizon`.",
        )


def _limits(seen: Evidence) -> Iterator[Notice]:
    if (seen.estimates.theta != seen.fit.estimates.theta).any():
        yield Notice(
            "risk_at_limit",
            "An estimated risk reached 0 or 1 and was moved half a subject inside. The outcome is too rare, or the "
            "overlap too poor, for the effects that use it: don't rely on their ratios.",
        )


def _retired(seen: Evidence) -> Iterator[Notice]:
    if seen.config["calibration"]["tempering"] is not None:
        yield Notice(
            "retired_key", "calibration.tempering does nothing: the weights are solved for directly. Remove it."
        )


CHECKS = (
    _overlap,
    _codes,
    _weak_columns,
    _sample,
    _small_arm,
    _censoring,
    _stability,
    _fits,
    _proportions,
    _limits,
    _retired,
)


def checks(seen: Evidence) -> list[Notice]:
    """Every warning that the evidence calls for."""
    return [notice for check in CHECKS for notice in check(seen)]
