"""Effects within the subgroups of a baseline covariate, from the scores of the whole sample."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from mediencoder.cohort.cohort import Cohort
from mediencoder.inference.effects import contrasts, main_rows, wald_table
from mediencoder.inference.estimates import Estimates, degrees_of_freedom, mean_influence, pool
from mediencoder.inference.rare import unseen_covariance
from mediencoder.inference.records import Scored

FEWEST_FOR_AN_EFFECT = 5


def _smallest_arm(cohort: Cohort, rows: np.ndarray) -> int:
    if cohort.dose is None:
        return int(np.bincount(cohort.treatment[rows], None, len(cohort.levels)).min())
    below = np.unique(cohort.dose.values[rows], return_counts=True)[1].cumsum()
    return int(np.minimum(below, rows.sum() - below).max(initial=0))


def smallest_arms(cohort: Cohort, covariate: str) -> dict[str, int]:
    """Per subgroup, how many subjects with an outcome its smallest arm holds.

    A subgroup's slope compares its own doses, so with a dose its arms are its own lower and upper half.
    """
    labels = cohort.subgroups[covariate]
    return {str(label): _smallest_arm(cohort, (labels == label) & cohort.observed) for label in np.unique(labels)}


def _several_clusters(cohort: Cohort, rows: np.ndarray) -> bool:
    return cohort.clusters is None or len(np.unique(cohort.clusters[rows])) > 1


def estimable(cohort: Cohort, covariate: str) -> list[str]:
    """The subgroups with enough subjects in every arm, and more than one cluster."""
    return [
        label
        for label, count in smallest_arms(cohort, covariate).items()
        if count >= FEWEST_FOR_AN_EFFECT and _several_clusters(cohort, cohort.subgroups[covariate] == label)
    ]


def _by_group(cohort: Cohort, splits: Sequence[Scored], member: np.ndarray, contrast: np.ndarray) -> Estimates:
    """One effect in each group, given `member` of shape (n, groups)."""
    weights = cohort.row_weights
    size = weights @ member
    means = np.array([(weights * (split.scores @ contrast)) @ member / size for split in splits])
    inflated = np.mean([split.inflated @ contrast for split in splits], axis=0)
    influence = np.hstack([mean_influence(inflated[:, None], weights * rows, cohort.clusters) for rows in member.T])
    sampling = influence.T @ influence
    sampling += np.diag([contrast @ unseen_covariance(splits, weights * rows) @ contrast for rows in member.T])
    splitting = np.atleast_2d(np.cov(means.T)) / len(splits) if len(splits) > 1 else 0 * sampling
    dofs = (degrees_of_freedom(splits[0], weights * rows, cohort.clusters) for rows in member.T)
    return Estimates(means.mean(0), sampling, splitting, min(*dofs, member.sum(0).min() - 1.0))


def _equality(groups: Estimates) -> tuple[float, int, float]:
    """Wald's test that the groups share one effect: F, its numerator degrees of freedom, and the p-value."""
    steps = np.diff(np.eye(len(groups.theta)), axis=0)
    gaps = steps @ groups.theta
    statistic = gaps @ np.linalg.pinv(steps @ groups.covariance @ steps.T) @ gaps / len(gaps)
    return statistic, len(gaps), special.fdtrc(len(gaps), groups.dof, statistic)


def subgroup_tables(
    copies: Sequence[Cohort], splits: Sequence[Sequence[Scored]], confidence: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The main effects by (covariate, subgroup, effect), and by (covariate, effect) the test that they are equal.

    `copies` are the completed copies of the data, or the data alone, and `splits` has the scores of each.
    """
    cohort = copies[0]
    coefficients, effects, tests = contrasts(cohort.levels), [], []
    for covariate in cohort.subgroups:
        names = sorted(set.intersection(*(set(estimable(copy, covariate)) for copy in copies)))
        if not names:
            continue
        members = [copy.subgroups[covariate][:, None] == np.array(names) for copy in copies]
        for effect in main_rows(cohort.levels):
            each = zip(copies, splits, members, strict=True)
            groups = pool([_by_group(*copy, coefficients[effect]) for copy in each], np.eye(len(names)))
            table = wald_table(dict(zip(names, np.eye(len(names)), strict=True)), groups, confidence)
            for name, count in zip(names, members[0].sum(0), strict=True):
                effects.append([covariate, name, effect, count, *table.loc[name]])
            if len(names) > 1:
                tests.append([covariate, effect, *_equality(groups)])
    keys = ["covariate", "subgroup", "effect"]
    by_group = pd.DataFrame(effects, columns=[*keys, "n", "estimate", "std_error", "ci_low", "ci_high", "p_value"])
    equality = pd.DataFrame(tests, columns=["covariate", "effect", "statistic", "dof", "p_value"])
    return by_group.set_index(keys).sort_index(), equality.set_index(["covariate", "effect"]).sort_index()
