"""Joining start–stop rows, which are one subject's follow-up in pieces."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from mediencoder.cohort.guards.clues import evenly, is_named, labels_of
from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.pieces import Piece
from mediencoder.cohort.risk_sets import restarts
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.cohort.roles.column import Column
from mediencoder.cohort.roles.design import named
from mediencoder.cohort.roles.entry import read_entries
from mediencoder.cohort.roles.follow_up import read_times
from mediencoder.cohort.roles.outcome import read_outcome
from mediencoder.errors import InputError
from mediencoder.wording.phrases import counted, some

_SUBJECT = r"(.* )?(id|eid|usubjid|subjid|seqn)|(subject|patient|participant|person)( .*)?"
_COMPARED = 200
CHAINED = 0.8
"""A column names the subjects if this share of a label's later rows start where the one before stopped, and it
accounts for this share of the table's neighbouring rows that do so."""


def _numbered(columns: list[np.ndarray]) -> np.ndarray:
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def _pieces(inputs: Roles) -> list[Piece]:
    return [piece for listed in inputs.pieces.values() for piece in listed]


def _sampled(piece: Piece) -> tuple[np.ndarray, list[str]]:
    """Some columns of a piece as numbers, NaN where missing, and their names."""
    columns = piece.columns[evenly(len(piece.columns), _COMPARED)]
    values = np.array(piece.table.values[np.ix_(piece.rows, columns)], float)
    for i in np.flatnonzero(np.isin(columns, list(piece.table.stray))):
        codes = labels_of(Column(piece.table, int(columns[i]), piece.rows))
        values[:, i] = np.where(codes < 0, np.nan, codes)
    return values, [piece.table.names[j] for j in columns]


def _candidates(inputs: Roles) -> Iterator[tuple[str, np.ndarray]]:
    """What may say which rows are one subject's, where no id does: its place, and a number for each row."""
    if inputs.clusters:
        yield named(inputs.clusters), _numbered([labels_of(column) for column in inputs.clusters])
    yield from ((column.where, labels_of(column)) for column in inputs.beside if is_named(column, _SUBJECT))
    values = [labels_of(inputs.treatment[0]), *(np.nan_to_num(_sampled(piece)[0]) for piece in _pieces(inputs))]
    yield "their equal treatment, covariates and mediators", _numbered(values)


def _in_order(subjects: np.ndarray, entry: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`rows` by subject and entry, and whether each is its subject's first."""
    order = rows[np.lexsort((entry[rows], subjects[rows]))]
    return order, np.diff(subjects[order], prepend=-2) != 0


def _subjects(inputs: Roles, entry: np.ndarray, time: np.ndarray, ledger: Ledger) -> tuple[str, np.ndarray] | None:
    """What names the subjects, if any has several rows."""
    rows = np.flatnonzero(ledger.kept)
    if inputs.has_ids and len(set(ledger.ids[rows])) < len(rows):
        return "their id", pd.factorize(ledger.ids)[0]
    neighbours = restarts(entry[rows], time[rows])
    for where, subjects in _candidates(inputs):
        order, first = _in_order(subjects, entry, rows)
        chained = np.isclose(entry[order], np.roll(time[order], 1))[~first]
        if len(chained) > 2 and chained.sum() >= CHAINED * max(len(chained), neighbours * len(rows)):
            return where, subjects
    if inputs.entry and neighbours > 0.2:
        ledger.warn(
            "delayed_entry",
            f"By {inputs.entry.where}, many rows start where their neighbour stops, as start–stop rows do. "
            "Nothing says whose they are, so each was read as a subject who entered late. Name the subjects' column "
            "under `id`; in Python, make it the index.",
        )
    return None


def _check_fixed(inputs: Roles, rows: np.ndarray, firsts: np.ndarray, ledger: Ledger) -> None:
    """Refuse a treatment that differs between `rows` and their subjects' `firsts`, and warn of other columns."""
    column = inputs.treatment[0]
    arms = column.levels()[0]
    if len(changed := np.unique(firsts[(arms[rows] != arms[firsts]) & (arms[rows] >= 0)])):
        raise InputError(
            f"{column.where} changes during the follow-up of {counted(len(changed), 'subject')} (starting in rows "
            f"{some(ledger.ids[changed])}), and a treatment that varies over time can't be analysed. For the effect of "
            "the treatment at entry, give all of a subject's rows the value of their first."
        )
    varying = [
        name
        for values, names in map(_sampled, _pieces(inputs))
        for name, gaps in zip(names, np.abs(values[rows] - values[firsts]).T, strict=True)
        if (gaps > 0).any()
    ]
    if varying:
        ledger.warn(
            "delayed_entry",
            f"{some(varying)} changed between a subject's start–stop rows, and the values of the first row were used. "
            "The indirect effect is then through the mediators as they were at entry: what runs through their later "
            "changes counts as direct.",
        )


def join_rows(inputs: Roles, ledger: Ledger) -> Roles:
    """The roles with one row a subject, from their first entry to their first event or gap. The ledger is narrowed."""
    if not (inputs.entry and inputs.time) or inputs.imputations:
        return inputs
    scratch = Ledger.opened(ledger.ids)
    scratch.kept = ledger.kept
    time, status = read_times(inputs, read_outcome(*inputs.outcome, inputs.categorical_outcome, scratch), scratch)
    entry = read_entries(inputs.entry, time, inputs.time, ledger)
    if not (found := _subjects(inputs, entry, time, ledger)):
        return inputs
    (where, subjects), usable = found, ~np.isnan(entry + time + status)
    order, first = _in_order(subjects, np.where(usable, entry, np.inf), np.flatnonzero(ledger.kept))
    stop, starts = np.roll(time[order], 1), np.flatnonzero(first)
    follows = np.isclose(entry[order], stop) & usable[order]
    if len(overlap := order[~first & ~follows & usable[order] & (entry[order] < stop)]):
        raise InputError(
            f"Rows that are one subject's by {where} overlap in time ({some(ledger.ids[overlap])}): "
            f"{inputs.entry.where} comes before the {inputs.time.name!r} of an earlier row. Remove repeated rows. If "
            "they are different subjects, give each its own id; in Python, its own index."
        )
    own_start, has_ended = starts[first.cumsum() - 1], np.roll(status[order] != 0, 1)
    breaks = np.cumsum(~first & (has_ended | ~follows))
    used = breaks == breaks[own_start]
    _check_fixed(inputs, order[used], order[own_start][used], ledger)
    cut = ~used & np.roll(used, 1) & ~has_ended
    if len(gapped := ledger.ids[order[cut]]):
        ledger.warn(
            "delayed_entry",
            f"The follow-up of {counted(len(gapped), 'subject')} has a gap, or a row without its times or status "
            f"({some(gapped)}), and was censored there. If each row starts a day after the last one stops, set its "
            f"{inputs.entry.name!r} to that {inputs.time.name!r}.",
        )
    ledger.drop_rows(np.isin(np.arange(len(entry)), order[~used]), "after their subject's first event or gap")
    ledger.counts["start_stop"] = {"rows": int(used.sum()), "subjects": len(starts)}
    ledger.flow.append(("Subjects, after joining their start–stop rows", len(starts)))
    by_row = np.argsort(order[starts])
    firsts, lasts = order[starts][by_row], order[starts + np.add.reduceat(used, starts) - 1][by_row]
    ledger.narrow(firsts)
    joined, ends = inputs.on(firsts), inputs.on(lasts)
    alone = bool(joined.clusters) and _numbered([labels_of(c) for c in joined.clusters]).max() + 1 == len(firsts)
    return replace(
        joined,
        outcome=ends.outcome,
        time=ends.time,
        competing=ends.competing,
        clusters=[] if alone else joined.clusters,
    )
