"""Warnings that there are too few subjects, events or clusters."""

from collections.abc import Iterator

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.dependence import effective_clusters
from mediencoder.errors import Notice
from mediencoder.findings.checks.seen import Evidence, group
from mediencoder.inference.subgroups import FEWEST_FOR_AN_EFFECT, estimable, smallest_arms
from mediencoder.wording.phrases import counted
from mediencoder.wording.text import listed, percent

FEWEST_SUBJECTS, FEWEST_PER_ARM, FEWEST_EVENTS, FEWEST_CLUSTERS, FEWEST_PER_SUBGROUP_ARM = 150, 40, 10, 30, 20
FEWEST_EFFECTIVE_CLUSTERS = 15
FEWEST_IN_ARM, FEWEST_CLUSTERS_IN_ARM = 50, 8
LEAST_FOLLOWED = 0.1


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


def _subgroups(cohort: Cohort, covariate: str) -> Iterator[Notice]:
    arms, given = smallest_arms(cohort, covariate), estimable(cohort, covariate)

    def sized(names: list[str]) -> str:
        return listed(
            [f"{name} ({counted(int((cohort.subgroups[covariate] == name).sum()), 'subject')})" for name in names]
        )

    few = "at its lower or its higher doses" if cohort.dose else "in an arm"
    faults = []
    if small := [name for name in given if arms[name] < FEWEST_PER_SUBGROUP_ARM]:
        faults.append(
            f"These subgroups of {covariate} are too small for reliable intervals, each with under "
            f"{FEWEST_PER_SUBGROUP_ARM} subjects {few}: {sized(small)}."
        )
    if left_out := [name for name in arms if name not in given]:
        where = "at its lower and at its higher doses" if cohort.dose else "in each arm"
        clusters = "" if cohort.clusters is None else ", and two clusters"
        faults.append(
            f"No effect is given for {sized(left_out)} of {covariate}: a subgroup needs {FEWEST_FOR_AN_EFFECT} "
            f"subjects {where}{clusters}. Those subjects still count in the overall effects."
        )
    if faults:
        yield Notice("small_subgroup", f"{' '.join(faults)} Merge a small subgroup with another, or fill in a blank.")


def sample(seen: Evidence) -> Iterator[Notice]:
    cohort = seen.cohort
    arms = cohort.treatment[cohort.observed]
    sizes = np.bincount(arms, minlength=len(cohort.levels))
    if sizes.sum() < FEWEST_SUBJECTS or sizes.min() < FEWEST_PER_ARM:
        fewest = f"with {group(cohort, cohort.levels[sizes.argmin()])}" if cohort.dose else "in the smallest arm"
        yield Notice(
            "small_sample",
            f"There are {sizes.sum()} subjects with an outcome, and {sizes.min()} {fewest}. The intervals "
            "rest on large samples and may be too narrow. Rehearse on your own matrix to see what coverage to expect.",
        )
    if cohort.binary_outcome:
        events = np.bincount(arms, cohort.outcome[cohort.observed], len(cohort.levels))
        rarer = np.minimum(events, sizes - events)
        if rarer.min() < FEWEST_EVENTS:
            yield Notice(
                "few_events",
                f"Only {rarer.min():.0f} subjects with {group(cohort, cohort.levels[rarer.argmin()])} have "
                f"the rarer value of {cohort.outcome_name}. Intervals, and ratios above all, are rough: treat them as "
                "exploratory, or use a broader definition of the outcome.",
            )
    if cohort.clusters is not None:
        yield from _clusters(cohort.clusters, cohort.row_weights, seen.estimates.dof)
    for covariate in cohort.subgroups:
        yield from _subgroups(cohort, covariate)


def small_arm(seen: Evidence) -> Iterator[Notice]:
    cohort = seen.cohort
    units, least = np.arange(cohort.n), (FEWEST_IN_ARM, "subjects")
    if cohort.clusters is not None:
        units, least = cohort.clusters, (FEWEST_CLUSTERS_IN_ARM, "clusters")
    counts = [len(np.unique(units[(cohort.treatment == a) & cohort.observed])) for a in range(len(cohort.levels))]
    if min(counts) < least[0]:
        where, cure = ("at those doses", "") if cohort.dose else ("in their arm", ", or merge the arm with another")
        yield Notice(
            "small_arm",
            f"Only {min(counts)} {least[1]} have {group(cohort, cohort.levels[np.argmin(counts)])}. The "
            f"intervals allow for that, but so few can't show whether the outcome behaves differently {where}, "
            f"or is skewed. Treat borderline findings with caution{cure}.",
        )


def censoring(seen: Evidence) -> Iterator[Notice]:
    if "censoring" in seen.tables and (chances := seen.tables["censoring"]["q05"]).min() < LEAST_FOLLOWED:
        yield Notice(
            "heavy_censoring",
            f"One in twenty subjects with {group(seen.cohort, chances.idxmin())} had a chance of under "
            f"{percent(max(chances.min(), 0.01))} of being followed to the horizon, so their risk rests on the model "
            "of events. Choose an earlier `horizon`.",
        )
