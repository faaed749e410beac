"""Warnings about the codes, the regressions and the estimates."""

from collections.abc import Iterator

import numpy as np

from mediencoder.errors import Notice
from mediencoder.findings.checks.seen import Evidence, group
from mediencoder.inference.effects import row_name
from mediencoder.wording.text import interval, percent

LEAST_RECOVERED = 0.8
WEAK_Z, WEAK_SIZE = 2.0, 1.2
"""Borderline columns are a sign of fainter ones when their effect has this z, and this many standard errors."""
MOST_SEED_SPREAD = 0.3
MOST_PULL = 0.5
WORST_FIT = -0.5


def codes(seen: Evidence) -> Iterator[Notice]:
    for block, row in seen.tables["variance_kept"].iterrows():
        if row["recovered"] < LEAST_RECOVERED * row["recoverable"]:
            yield Notice(
                "poor_code",
                f"The code of the {block} holds {percent(row['recovered'])} of the variance that was encoded, "
                f"where one that needs no training holds {percent(row['recoverable'])}. What it misses may bias the "
                "effects. Leave its width to the search, train for longer, or check your own encoder or loss.",
            )


def weak_columns(seen: Evidence) -> Iterator[Notice]:
    for k, (block, row) in enumerate(seen.tables["weak_columns"].iterrows()):
        if abs(row["z"]) > WEAK_Z and row["in_std_errors"] > WEAK_SIZE:
            fate, effect, cure = ("count as direct effect", "indirect", "Report this range, or use more subjects")
            if not k:
                fate, effect, cure = "still confound", "total", "Name known confounders under `exact`"
            yield Notice(
                "weak_mediators" if k else "weak_confounders",
                f"Much rests on columns of the {block} that were only just found or missed, so there are probably "
                f"fainter ones, and those {fate}. The {effect} effect could then be anywhere from "
                f"{interval(row['low'], row['high'])}. {cure}, or narrow the block by what was known beforehand.",
            )


def stability(seen: Evidence) -> Iterator[Notice]:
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


def fits(seen: Evidence) -> Iterator[Notice]:
    tables = seen.tables
    # The cross-world regression's target is itself a prediction, and may hardly vary.
    fits = tables["nuisance_fit"]["r2"].drop("predicted outcome given covariates", errors="ignore")
    if fits.min() < WORST_FIT:
        function, arm = fits.idxmin()
        among = f" ({group(seen.cohort, arm)})" if arm in seen.cohort.levels else ""
        simpler = ", or use smaller networks" * (not seen.config["nuisance"]["linear"])
        yield Notice(
            "poor_fit",
            f"The model of the {function}{among} predicts held-out subjects much worse than a constant "
            f"(R² {fits.min():.2f}). Look for outliers or a block that needs a transform{simpler}.",
        )


def proportions(seen: Evidence) -> Iterator[Notice]:
    cohort, effects = seen.cohort, seen.effects
    for arm in range(1, len(cohort.levels)):
        name = row_name("proportion_mediated", cohort.levels, arm)
        if np.isnan(effects["estimate"][name]):
            yield Notice("undefined_proportion", f"The total effect is exactly 0, so {name} is undefined. Ignore it.")


def limits(seen: Evidence) -> Iterator[Notice]:
    if (seen.estimates.theta != seen.fit.estimates.theta).any():
        yield Notice(
            "risk_at_limit",
            "An estimated risk reached 0 or 1 and was moved half a subject inside. The outcome is too rare, or the "
            "overlap too poor, for the effects that use it: don't rely on their ratios.",
        )


def retired(seen: Evidence) -> Iterator[Notice]:
    if seen.config["calibration"]["tempering"] is not None:
        yield Notice(
            "retired_key", "calibration.tempering does nothing: the weights are solved for directly. Remove it."
        )
