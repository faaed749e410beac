"""A distinct name for each feature."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from mediencoder.errors import InputError, Notice
from mediencoder.io.table import Table
from mediencoder.wording.phrases import counted, some

_NAMING = re.compile(
    r"name|symbol|compound|metabolite|biochemical|analyte|feature|probe|gene|protein|accession|(\b|_)id\b", re.I
)
_ORDERING = re.compile(r"order$|^(row|index|rank)$", re.I)


def _cells(table: Table, column: int) -> np.ndarray:
    """A column as text; empty where the reader didn't keep it."""
    lost = column in table.stray and column not in table.text
    return np.full(len(table), "", object) if lost else table.cells(column)


def _distinct(table: Table, column: int) -> int:
    return len(set(_cells(table, column)) - {""})


def name_column(table: Table, annotations: Sequence[int]) -> int | None:
    """Which of a table's `annotations` names the features in its rows: the first, unless another plainly does."""
    filled = [j for j in annotations if _distinct(table, j)]
    if table.labels is not None or not filled:
        return None
    first = filled[0]
    if first in table.stray:
        serves = _distinct(table, first) > len(table) / 2
    else:  # Entrez ids are names; row numbers and masses aren't
        values = table.values[:, first]
        serves = _distinct(table, first) == len(table) and (values % 1 == 0).all() and (np.diff(values) != 1).any()
    if serves and not _ORDERING.search(table.names[first]):
        return first
    worded = [j for j in filled if j in table.stray and _distinct(table, j) > len(table) / 2]
    telling = [j for j in worded if _NAMING.search(table.names[j])]
    if first not in table.stray and _distinct(table, first) == len(table):
        worded = []
    return max(telling or worded or filled, key=lambda j: _distinct(table, j))


def distinct(names: list[str], table: Table, tags: Sequence[object] | None = None) -> list[str]:
    """The names, each repeated one followed by its tag or else its count. A notice joins the table's."""
    times = Counter(names)
    repeated = [name for name, count in times.items() if count > 1 and name]
    if not repeated:
        return names
    if tags is None and len(repeated) > len(times) / 2:
        raise InputError(
            f"{table.source} repeats most of its features' names ({some(repeated, 3)}). Keep one of each, set `skip` "
            "if the names are on a later line, or `name_column` if another column has them."
        )
    result, seen, used = list(names), Counter[str](), set(names)
    for j, name in enumerate(names):
        if times[name] > 1 and name:
            seen[name] += 1
            result[j] = f"{name}_{seen[name] if tags is None else tags[j]}"
            while result[j] in used:
                result[j] += "_"
            used.add(result[j])
    new = [name for name, old in zip(result, names, strict=True) if name != old]
    message = (
        f"{table.source} has {counted(len(repeated), 'name')} for more than one feature: {some(repeated)}. "
        f"All were kept, as {some(new, 4)}."
    )
    table.notices.append(Notice("features_renamed", message))
    return result


def feature_names(table: Table, column: int | None, annotations: Sequence[int], rows: np.ndarray) -> list[str]:
    """Distinct names for the `rows` of a table with features in rows. Another annotation tells repeats apart."""
    names = (table.ids(None) if column is None else _cells(table, column))[rows]
    if len(set(names) - {""}) == len(names):
        return list(names)
    ordered = sorted(annotations, key=lambda j: not re.search(r"(\b|_)id\b", table.names[j], re.I))
    columns = (_cells(table, j)[rows] for j in ordered)
    tags = next((list(cells) for cells in columns if len(set(cells) - {""}) == len(names)), None)
    if tags is not None and (blank := int((names == "").sum())):
        names = np.where(names == "", np.array(tags, object), names)
        message = f"{table.source} has {counted(blank, 'feature')} without a name. Another of its columns named them."
        table.notices.append(Notice("features_renamed", message))
    return distinct(list(names), table, tags)
