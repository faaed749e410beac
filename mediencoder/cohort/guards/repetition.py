"""Noticing rows that aren't independent, where no key says so."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.guards.clues import evenly, is_among, is_named, labels_of
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.cohort.roles.column import Column
from mediencoder.errors import Notice
from mediencoder.wording.phrases import counted

_COLUMNS = 24
_RARE = 0.06
SHARE = 0.04
"""Fewer repeated rows than this share shrink a standard error by under 2%."""
_REDRAWN = 0.2
"""The chance that a repeated row differs in a column, as it does where a value was imputed."""
_BARCODE = re.compile(r"^((?:TCGA|TARGET)[-._]\w\w[-._][a-z\d]{4,6}|GTEX[-._][a-z\d]{4,5})(?:[-._].*)?$", re.IGNORECASE)
"""A barcode's first fields name the patient or donor, and the rest the tissue, vial and plate."""
_SAMPLE = re.compile(
    r"^(.*\d)[-._ ]?(?:t|n|tumou?r|normal|pre|post|baseline|follow-?up|(?:v|visit|t|tp|rep)[-._ ]?\d)$", re.IGNORECASE
)
_UNIT = r"u?(subj|subject|patient|participant|person|individual|donor|family|fam|household|pair|twin|litter)"
_SUBJECT = rf"{_UNIT}( ?(id|no|nr|number|code))?|id|pid|eid|ptid|rid|seqn|mi id"
_COPY = r"(mi )?imp(utation)?( ?(id|no|nr|number))?|mi m"
_STRATUM = r"(.* )?(strat|stratum|strata|sdmvstra|varstr|ststr)( .*)?"


def _surprise(codes: np.ndarray) -> np.ndarray:
    """For each cell, minus the log of the chance that a row which agrees in the earlier columns agrees in this one.

    `codes` numbers each column's values in order. Correlated columns agree more often than their shares suggest, by
    the ratio of a column's spread to what is left of it given the earlier ones.
    """
    n, rows = len(codes), evenly(len(codes), 5000)
    shares, scores = np.empty(codes.shape, np.float32), np.empty((len(rows), codes.shape[1]))
    for j, column in enumerate(codes.T):
        times = np.bincount(column)
        middle = (times.cumsum() - times / 2) / n
        # Common values and heaps at an assay's limits come together for reasons of their own, so they show nothing.
        at_limit = (np.minimum(times.cumsum() - times, n - times.cumsum()) < n / 5) & (times > 2 * np.median(times) + 1)
        at_limit[[0, -1]] = True
        shares[:, j] = np.where(at_limit | (times >= max(_RARE * n, 2.5)), 1, times / n)[column]
        scores[:, j] = ndtri(middle)[column[rows]]
    scores -= scores.mean(axis=0)
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
    left = np.diag(np.linalg.cholesky(scores.T @ scores + 1e-4 * np.eye(codes.shape[1])))
    return np.maximum(np.log(left, dtype=np.float32) - np.log(shares), 0)


def _first_in_row(values: np.ndarray) -> np.ndarray:
    """A mask of each value's first place in its row. A sample's own floor, in many columns, is one coincidence."""
    order = np.argsort(values, axis=1, kind="stable")
    first = np.empty(values.shape, bool)
    np.put_along_axis(first, order, np.diff(np.take_along_axis(values, order, 1), axis=1, prepend=np.nan) != 0, 1)
    return first


def _repeating(cohort: Cohort, groups: np.ndarray) -> np.ndarray:
    """Pairs of rows, (pairs, 2), from different groups that share more measured values than chance allows.

    The evidence is a log likelihood ratio, as in record linkage: rare agreements add to it, and disagreements in the
    block that seems to repeat take from it. It must outweigh the number of pairs.
    """
    baseline = [block for block in (cohort.covariates, cohort.exact) if block is not None]
    mediators, *others = (block.columns(evenly(block.shape[1], _COLUMNS)) for block in (cohort.mediators, *baseline))
    values, n = np.column_stack([mediators, *others, cohort.outcome]), cohort.n
    codes = np.array(
        [np.unique(column, return_inverse=True, equal_nan=False)[1] for column in values.T], np.int32
    ).T.copy()
    surprise = _surprise(codes)
    blocks = [part for part in (np.s_[:, : mediators.shape[1]], np.s_[:, mediators.shape[1] : -1]) if codes[part].size]
    pairs, richest = [np.empty((0, 2), np.intp)], np.argsort(-surprise.mean(axis=0), kind="stable")
    for block in blocks:
        own = [j for j in richest if j in np.arange(codes.shape[1])[block[1]]][:6]
        for start in range(0, len(own), 1 if n < 20_000 else 3):
            order = np.lexsort(codes[:, np.roll(own, -start)[::-1]].T)
            one, other = order[1:], order[:-1]
            same = np.diff(codes[order], axis=0) == 0
            alike = np.flatnonzero((same[block].mean(axis=1) > 0.5) & (groups[one] != groups[other]))
            evidence = (same[alike] * surprise[one[alike]] * _first_in_row(values[one[alike]])).sum(axis=1)
            evidence += np.log(_REDRAWN) * (~same[alike][block]).sum(axis=1)
            alike = alike[evidence > 2 * np.log(n) + 1]
            pairs.append(np.column_stack([other[alike], one[alike]]))
    return np.unique(np.sort(np.concatenate(pairs), axis=1), axis=0)


def _sharing(labels: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Pairs of rows, (pairs, 2), from different groups that have one label. A label of -1 is none."""
    order = np.lexsort([groups, labels])
    pairs = np.column_stack([order[:-1], order[1:]])
    (first, second), (group, other) = labels[pairs].T, groups[pairs].T
    return pairs[(first == second) & (first >= 0) & (group != other)]


def _stems(names: np.ndarray, pattern: re.Pattern[str]) -> np.ndarray | None:
    """A number for the part of each name that the pattern captures, or -1; None if few names fit it."""
    if np.mean([bool(pattern.fullmatch(str(names[i]))) for i in evenly(len(names), 200)]) < SHARE:
        return None
    stems = pd.Series(names, dtype=object).str.extract(pattern, expand=False)
    return pd.factorize(stems.str.upper().str.replace(r"[._]", "-", regex=True))[0]


def _samples_of_one_subject(cohort: Cohort, inputs: Roles, groups: np.ndarray) -> str:
    """The sign that sample names, among the ids or in a column of text, hold one subject's id several times."""
    texts = [(each.where, each.table.text[each.index][each.rows]) for each in inputs.beside if each.is_text]
    for where, names, pattern in [
        *((where, names, _BARCODE) for where, names in [("The ids", cohort.ids), *texts]),
        ("The ids", cohort.ids, _SAMPLE),
    ]:
        if (stems := _stems(names, pattern)) is None or not len(pairs := _sharing(stems, groups)):
            continue
        # A barcode leaves no doubt. Other names might be sites with their subjects' numbers.
        if pattern is _BARCODE or (
            len(pairs) >= max(4, SHARE * cohort.n / 2) and np.bincount(stems + 1)[1:].max() <= 6
        ):
            subject = pattern.sub(r"\1", str(names[pairs[0, 0]]))
            return (
                f"{where} show several samples of {counted(len(set(stems[pairs[:, 0]])), 'subject')}, such as "
                f"{_named(names, pairs)}. Keep one kind of sample, or put each subject's own id ({subject!r}) in a "
                "column"
            )
    return ""


def _named(names: np.ndarray, pairs: np.ndarray) -> str:
    return "; ".join(f"{str(names[one])!r} and {str(names[other])!r}" for one, other in pairs[:3])


def _subject_column(inputs: Roles, groups: np.ndarray) -> tuple[Column, int] | None:
    """A column that is named like a subject's id and repeats across the groups, with its number of values."""
    for column in (column for column in inputs.beside if is_named(column, _SUBJECT)):
        labels = labels_of(column)
        pairs = np.unique(np.column_stack([labels, groups])[labels >= 0], axis=0)
        distinct = len(np.unique(pairs[:, 0]))
        # Numbers that restart in each cluster name no one twice.
        restarts = groups.max() + 1 < len(groups) and distinct <= 2 * np.bincount(groups).max()
        if distinct >= max(10, len(groups) / 50) and len(pairs) > (1 + SHARE) * distinct and not restarts:
            return column, distinct
    return None


def repeated_rows(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """Repeated visits, several samples of a subject, a join that doubled rows, or stacked imputations."""
    groups = np.arange(cohort.n) if cohort.clusters is None else cohort.clusters
    signs, subject, pairs = [], _subject_column(inputs, groups), _repeating(cohort, groups)
    if (repeats := len(np.unique(pairs))) >= max(4, SHARE * cohort.n):
        signs.append(
            f"{repeats:,} of the {cohort.n:,} rows repeat the measurements of another row, such as "
            f"{_named(cohort.ids, pairs)}"
        )
    if subject:
        signs.append(
            f"{subject[0].where} has only {subject[1]:,} values in {counted(cohort.n, 'row')}: it is the same in "
            f"the rows {_named(cohort.ids, _sharing(labels_of(subject[0]), groups))}"
        )
    elif samples := _samples_of_one_subject(cohort, inputs, groups):
        signs.append(samples)
    copies = [each for each in inputs.beside if is_named(each, _COPY) and len(np.unique(labels_of(each))) > 1]
    if signs:
        name, copy = subject[0].name if subject else "COLUMN", copies[0].name if copies else "COLUMN"
        yield Notice(
            "repeated_rows",
            f"{'. '.join(signs)}. The rows are counted as independent, which makes the intervals too narrow. For "
            f"repeated visits, samples or relatives, set `clusters: {name}`, or `matched` to compare within them. For "
            f"stacked imputations, set `imputations: {copy}`. If a join doubled the rows, remove the copies.",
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
