"""A table with a row for each subject and event, each filling in other columns, as REDCap exports it."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from mediencoder.errors import Notice
from mediencoder.io.table import Table
from mediencoder.wording.phrases import counted, some

_OF_REDCAP = ("redcap_event_name", "redcap_repeat_instrument", "redcap_repeat_instance")
_AS_LABELS = ("Event Name", "Repeat Instrument", "Repeat Instance")
_MOST_CELLS = 2**24


def record_column(table: Table) -> str | None:
    """The column of ids, if this is REDCap's export: it comes first, and those of the event follow it."""
    return table.names[0] if table.names[1:2] and table.names[1] in _OF_REDCAP + _AS_LABELS else None


def _codes(table: Table, column: int) -> np.ndarray:
    """A number for each distinct value of a column, and -1 where it is missing."""
    if column in table.stray:
        return np.where(table.text[column] == "", -1, pd.factorize(table.text[column])[0])
    return pd.factorize(table.values[:, column])[0]


def _event_columns(table: Table, codes: np.ndarray, subject: np.ndarray) -> list[int]:
    """The columns that tell a subject's rows apart: REDCap's own, or else the first that has a few recurring values."""
    for names in (_OF_REDCAP, _AS_LABELS):
        if found := [j for j in map(table.find, names) if j is not None]:
            return found
    sizes = np.bincount(subject)
    # Repeated visits fill in every column at every visit. Here some column is blank in part of nearly everyone's rows.
    filled = pd.DataFrame(codes >= 0).groupby(subject).sum().to_numpy()[sizes > 1]
    if not (((filled > 0) & (filled < sizes[sizes > 1, None])).mean(axis=0) > 0.8).any():
        return []
    few = np.flatnonzero((codes >= 0).all(axis=0) & (codes.max(axis=0) < 2 * sizes.max())).tolist()
    return [j for j in few if len(set(zip(subject, codes[:, j], strict=True))) == len(subject)][:1]


def _event_names(table: Table, columns: list[int], rows: np.ndarray) -> np.ndarray:
    """Each row's event. One event has a name of its own in each arm of a trial, which isn't told apart."""
    parts = zip(*(table.cells(j)[rows] for j in columns), strict=True)
    return np.array([".".join(re.sub(r"_arm_\d+$| \(Arm \d+.*", "", p) for p in each if p) for each in parts], object)


def _gathered(table: Table, picks: list[tuple[str, int, np.ndarray]], labels: np.ndarray | None) -> Table:
    """A table with a column for each pick: its name, the column of `table` and a row for each subject, or -1."""
    values = np.column_stack([np.where(rows < 0, np.nan, table.values[rows, j]) for _, j, rows in picks])
    result = Table(table.source, [name for name, _, _ in picks], values, labels=labels, notices=[*table.notices])
    for k, (_, j, rows) in enumerate(picks):
        if j in table.text:
            result.text[k] = np.where(rows < 0, "", table.text[j][rows])
        if j in table.stray and (worded := np.flatnonzero(np.isnan(values[:, k]) & (result.text[k] != ""))).size:
            result.stray[k] = int(worded[0]), result.text[k][worded[0]]
        if j in table.factors:
            result.factors.add(k)
        if j in table.value_labels:
            result.value_labels[k] = table.value_labels[j]
    return replace(result, partial=table.partial, object=table.object)


def one_row_each(table: Table, ids: np.ndarray) -> tuple[Table, np.ndarray]:
    """The table with each subject's rows merged, and its ids; or both as they are, if its rows aren't such events.

    The columns keep their places. One that has several values for a subject becomes unusable, and gets a further
    column for each event.
    """
    known = np.flatnonzero(ids != "")
    subject, subjects = pd.factorize(ids[known])
    if len(subjects) == len(known) or table.values.size > _MOST_CELLS or table.stray.keys() - table.text.keys():
        return table, ids
    codes = np.column_stack([_codes(table, j)[known] for j in range(len(table.names))])
    columns = _event_columns(table, codes, subject)
    events = _event_names(table, columns, known)
    if not columns or max(Counter(zip(subject, events, strict=True)).values()) > 1:
        return table, ids
    # A row without an id stays a row of its own, so that it is counted when it is dropped.
    nameless = np.flatnonzero(ids == "")

    def first(among: np.ndarray) -> np.ndarray:
        rows = np.full(len(subjects), -1)
        rows[subject[among][::-1]] = known[among][::-1]
        return np.concatenate([rows, nameless])

    by, varying = table.names[columns[0]], pd.DataFrame(codes).where(codes >= 0).groupby(subject).nunique().max() > 1
    picks = [(name, j, first(codes[:, j] >= 0)) for j, name in enumerate(table.names)]
    unusable = {}
    for j in np.flatnonzero(varying).tolist():
        name, seen = table.names[j], [] if j in columns else list(pd.unique(events[codes[:, j] >= 0]))
        picks += [(f"{name}.{event}", j, first((events == event) & (codes[:, j] >= 0))) for event in seen]
        choice = f"Name one of {some([f'{name}.{event}' for event in seen], 8)} instead" if seen else "Leave it out"
        unusable[j] = (
            f"{table.where(j)} has several values for one subject, in rows that differ by {by!r}. {choice}. "
            "For repeated visits instead, fill in each row's gaps, remove `id`, and name the subject under `clusters`."
        )
    everyone = first(np.ones(len(known), bool))
    result = _gathered(table, picks, None if table.labels is None else table.labels[everyone])
    result.unusable = unusable
    message = (
        f"{table.source} has a row for each subject and {by!r} ({some(pd.unique(events), 4)}). "
        f"Its {counted(len(known), 'row')} were merged into {len(subjects):,}, one a subject."
    )
    if spread := result.names[len(table.names) :]:
        message += f" Columns that change between events got one for each: {some(spread, 4)}."
    result.notices.append(Notice("long_table", message))
    return result, ids[everyone]
