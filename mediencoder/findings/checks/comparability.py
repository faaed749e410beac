"""Warnings that the subjects who are compared are too unlike."""

from collections.abc import Iterator

import numpy as np

from mediencoder.errors import Notice
from mediencoder.findings.checks.seen import Evidence, group
from mediencoder.wording.text import number, percent

GRAVE = "poor_overlap"
"""The warning that goes above the numbers in every output."""

SEPARATING_AUC = 0.93
MOST_CERTAIN = 0.2
LEAST_EFFECTIVE_SHARE = 0.05
MOST_IMBALANCE = 0.25
UNLEARNED_Z, UNLEARNED_SIZE, NONLINEAR_SIZE = 2.5, 0.75, 2.0


def overlap(seen: Evidence) -> Iterator[Notice]:
    cohort, overlap, sizes = seen.cohort, seen.tables["overlap"], seen.tables["weights"]
    poor = overlap[(overlap["auc"] > SEPARATING_AUC) | (overlap["share_certain"] > MOST_CERTAIN)]
    kept = sizes["effective_size"] / sizes["subjects"]
    if cohort.dose and "covariates" in poor.index:
        poor = poor[:0]  # a dose may differ widely between sites. It needs only spread within them, which weights show
    if len(poor):
        (given, arm), row = next(poor.iterrows())
        which = "high or low" if cohort.dose else f"{arm} or {cohort.levels[0]}"
        cause = (
            f"The {given} nearly determine whether {cohort.treatment_name} is {which} "
            f"(held-out AUC {row['auc']:.2f}; nearly certain for {percent(row['share_certain'])} of subjects)."
        )
        total_too = given == "covariates"
    elif kept.min() < LEAST_EFFECTIVE_SHARE:
        (arm, other), row = kept.idxmin(), sizes.iloc[kept.argmin()]
        who = f"{cohort.n} subjects" if cohort.dose else f"{row['subjects']:.0f} subjects with {group(cohort, arm)}"
        cause = f"After weighting, the {who} count as only {row['effective_size']:.0f}."
        total_too = arm == other
    else:
        return
    could, milder = "been in either arm", "compare arms that are more alike"
    if cohort.dose:
        could = "had other doses"
        milder = "choose a smaller `shift`" if cohort.dose.shift else "report the total alone"
    advice = (
        "Every effect, the total too, rests on extrapolation. Restrict the sample to subjects who could have "
        f"{could}, and check that no covariate is a consequence or a copy of the treatment."
        if total_too
        else "The split into direct and indirect effects rests on extrapolation: don't report it, however tight its "
        "intervals look. The total effect is not affected. Remove mediators that merely record the treatment, or "
        f"{milder}."
    )
    yield Notice(GRAVE, f"{cause} {advice}")


def confounding(seen: Evidence) -> Iterator[Notice]:
    unlearned, noisy = (seen.tables["residual_confounding"].loc[sign] for sign in ("unlearned", "nonlinear_noise"))
    if unlearned["z"] > UNLEARNED_Z and unlearned["in_std_errors"] > UNLEARNED_SIZE:
        yield Notice(
            "residual_confounding",
            "Held-out trees still find a function of the covariates that goes with both treatment and outcome. It "
            f"would bias the total and direct effects by about {number(unlearned['size'])}, which is "
            f"{unlearned['in_std_errors']:.1f} standard errors, or more. If you know how treatment was decided, add "
            "that rule as a column under `exact`. Otherwise add a deeper learner as `nuisance.regressor`.",
        )
    elif noisy["in_std_errors"] > NONLINEAR_SIZE:
        yield Notice(
            "residual_confounding",
            "The confounding is a nonlinear function of factors that the covariates measure with noise. Correcting "
            f"for that moved the total effect by {number(noisy['size'])} ({noisy['in_std_errors']:.1f} standard "
            "errors), and the correction is only approximate, so the intervals may be too narrow. Add covariates that "
            "measure the same factors, or treat differences of about half that size as unsettled.",
        )


def balance(seen: Evidence) -> Iterator[Notice]:
    tables = seen.tables
    gaps = tables["balance"]["after"].abs()
    # Even perfect weights leave gaps by chance, in proportion to the effective sample sizes.
    chance = 3.5 * np.sqrt(2 / tables["weights"]["effective_size"].min())
    if gaps.max() > max(MOST_IMBALANCE, chance):
        fault = "a change of dose still goes with a gap of" if seen.cohort.dose else "the arms still differ by"
        cure = "Lower `calibration.penalty`" if seen.config["calibration"]["enabled"] else "Turn `calibration` on"
        yield Notice(
            "poor_balance",
            f"After weighting, {fault} {gaps.max():.2f} standard deviations in {gaps.idxmax()[2]}, so "
            f"the estimate leans on the outcome regressions. {cure}.",
        )
