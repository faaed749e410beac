"""Noticing rows that aren't independent, where no key says so."""

from collections.abc import Iterator

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.guards.clues import evenly, is_among, is_named, labels_of
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.cohort.roles.column import Column
from mediencoder.errors import Notice
from mediencoder.wording.phrases import counted

_COLUMNS = 24
_RARE = 0.06
_SHARE = 0.04
"""Fewer repeated rows than this share shrink a standard error by under 2%."""
_UNIT = r"u?(subj|subject|patient|participant|person|individual|donor|family|fam|household|pair|twin|litter)"
_SUBJECT = rf"{_UNIT}( ?(id|no|nr|number|code))?|id|pid|eid|ptid|rid|seqn|mi id"
_COPY = r"(mi )?imp(utation)?( ?(id|no|nr|number))?|mi m"
_STRATUM = r"(.* )?(strat|stratum|strata|sdmvstra|varstr|ststr)( .*)?"


def _repeating(cohort: Cohort, groups: np.ndarray) -> np.ndarray:
    """A mask of the rows that share more measured values with a row of another group than chance allows."""
    baseline = [block for block in (cohort.covariates, cohort.exact) if block is not None]
    mediators, *others = (block.columns(evenly(block.shape[1], _COLUMNS)) for block in (cohort.mediators, *baseline))
    values, n = np.column_stack([mediators, *others, cohort.outcome]), cohort.n
    columns = [np.unique(column, return_inverse=True, equal_nan=False)[1] for column in values.T]
    codes, shares = np.array(columns, np.int32).T.copy(), np.array([np.bincount(c)[c] / n for c in columns]).T
    # Common values, such as zeros, come together for reasons of their own, so only rare ones are evidence.
    surprise = np.where(shares < max(_RARE, 2.5 / n), -np.log(shares), 0)
    blocks = [part for part in (np.s_[:, : mediators.shape[1]], np.s_[:, mediators.shape[1] : -1]) if codes[part].size]
    found, richest = np.zeros(n, bool), np.argsort(-surprise.mean(axis=0), kind="stable")
    for block in blocks:
        own = [j for j in richest if j in np.arange(codes.shape[1])[block[1]]][:6]
        for start in range(0, len(own), 1 if n < 20_000 else 3):
            order = np.lexsort(codes[:, np.roll(own, -start)[::-1]].T)
            one, other = order[1:], order[:-1]
            same = np.diff(codes[order], axis=0) == 0
            alike = np.flatnonzero((same[block].mean(axis=1) > 0.5) & (groups[one] != groups[other]))
            alike = alike[(same[alike] * surprise[one[alike]]).sum(axis=1) > 2 * np.log(n) + 1]
            found[one[alike]] = found[other[alike]] = True
    return found


def _subject_column(inputs: Roles, groups: np.ndarray) -> tuple[Column, int] | None:
    """A column that is named like a subject's id and repeats across the groups, with its number of values."""
    for column in (column for column in inputs.beside if is_named(column, _SUBJECT)):
        labels = labels_of(column)
        pairs = np.unique(np.column_stack([labels, groups])[labels >= 0], axis=0)
        distinct = len(np.unique(pairs[:, 0]))
        # Numbers that restart in each cluster name no one twice.
        restarts = groups.max() + 1 < len(groups) and distinct <= 2 * np.bincount(groups).max()
        if distinct >= max(10, len(groups) / 50) and len(pairs) > (1 + _SHARE) * distinct and not restarts:
            return column, distinct
    return None


def repeated_rows(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """Repeated visits, a join that doubled rows, or stacked imputations."""
    groups = np.arange(cohort.n) if cohort.clusters is None else cohort.clusters
    signs, subject = [], _subject_column(inputs, groups)
    if (repeats := int(_repeating(cohort, groups).sum())) >= max(4, _SHARE * cohort.n):
        signs.append(f"{repeats:,} of the {cohort.n:,} rows repeat the measurements of another row")
    if subject:
        signs.append(f"{subject[0].where} has only {subject[1]:,} values in {counted(cohort.n, 'row')}")
    copies = [each for each in inputs.beside if is_named(each, _COPY) and len(np.unique(labels_of(each))) > 1]
    if signs:
        name, copy = subject[0].name if subject else "COLUMN", copies[0].name if copies else "COLUMN"
        yield Notice(
            "repeated_rows",
            f"{', and '.join(signs)}. They are counted as independent, which makes the intervals too narrow. For "
            f"repeated visits or relatives, set `clusters: {name}`, or `matched` to compare within them. For stacked "
            f"imputations, set `imputations: {copy}`. If a join doubled the rows, remove the copies.",
        )


def units_within_strata(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """Cluster labels that recur in several strata, where they name different units."""
    if len(inputs.clusters) != 1 or cohort.clusters is None:
        return
    for column in inputs.beside:
        if is_named(column, _STRATUM) and not is_among(column, inputs.clusters):
            strata, clusters = labels_of(column), cohort.clusters.max() + 1
            units = len(np.unique(np.column_stack([strata, cohort.clusters]), axis=0))
            if units >= 2 * clusters and len(np.unique(strata)) > 2:
                yield Notice(
                    "clusters_within_strata",
                    f"The {clusters:,} labels of {inputs.clusters[0].where} recur across {column.name!r}. If units are "
                    f"numbered within strata, there are {units:,}: set `clusters: [{column.name}, "
                    f"{inputs.clusters[0].name}]`; in Python, pass both columns.",
                )
