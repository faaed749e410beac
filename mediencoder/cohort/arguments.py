"""The arguments of `fit` as tables whose rows are paired."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.cohort.join import check_unique
from mediencoder.cohort.matrix.pieces import NARROW, Piece
from mediencoder.cohort.roles.column import Column
from mediencoder.errors import InputError
from mediencoder.io.cells import Notation
from mediencoder.io.table import Table, as_ids, from_array, from_frame
from mediencoder.wording.phrases import counted, some

_PANDAS = (pd.DataFrame, pd.Series)


def as_table(values: Any, argument: str) -> Table:
    """An argument of `fit` as a table."""
    if isinstance(values, pd.Series):
        values = values.to_frame(argument if values.name is None else values.name)
    if isinstance(values, pd.Categorical):
        values = pd.DataFrame({argument: values})
    table = (
        from_frame(values, argument, Notation()) if isinstance(values, pd.DataFrame) else from_array(values, argument)
    )
    table.check_names()
    return table


def aligned(given: dict[str, Any], tables: dict[str, Table]) -> tuple[np.ndarray | None, dict[str, np.ndarray]]:
    """The subjects' ids, if the inputs have any, and each input's row for each subject."""
    indexes = {name: values.index for name, values in given.items() if isinstance(values, _PANDAS)}
    first = next(iter(indexes), "treatment")
    n = len(tables[first])
    rows = dict.fromkeys(tables, np.arange(n))
    ids = as_ids(indexes[first]) if indexes else None
    for name, index in indexes.items():
        if ids is None or index.equals(indexes[first]):
            continue
        theirs = as_ids(index)
        check_unique(ids, f"The index of {first}")
        check_unique(theirs, f"The index of {name}")
        if odd := sorted(set(ids) ^ set(theirs)):
            raise InputError(
                f"The indexes of {first} and {name} differ: {some(odd)} are in only one. Select the same subjects in "
                "both with .loc, or pass NumPy arrays to pair rows by position."
            )
        if not np.array_equal(ids, theirs):
            if bare := [other for other in tables if other not in indexes]:
                raise InputError(
                    f"The indexes of {first} and {name} are in different orders, so {bare[0]}, which has no index, "
                    "can't be paired with them. Give it an index too."
                )
            rows[name] = pd.Index(theirs).get_indexer(pd.Index(ids))
    for name, table in tables.items():
        if len(table) != n:
            turned = " Transpose it." if len(table.names) == n else ""
            raise InputError(
                f"{name} has {counted(len(table), 'row')} and {first} has {n:,}. Each needs one row a subject.{turned}"
            )
    if ids is not None and ("" in ids or (len(set(ids)) < n and not {"imputations", "entry"} & tables.keys())):
        # Stacked frames repeat their row numbers. All indexes are then equal, so position pairs them rightly.
        grouped = any(name.startswith(("clusters", "matched", "imputations")) for name in tables)
        if not grouped and not pd.api.types.is_integer_dtype(indexes[first]):
            check_unique(ids, f"The index of {first}")
        return None, rows
    return ids, rows


def check_roles(tables: dict[str, Table], rows: dict[str, np.ndarray]) -> None:
    """Refuse a column that was passed in two roles under one name."""
    roles = ("treatment", "outcome", "time", "entry", "competing", "mediators", "layer", "covariates", "exact")
    keys = [key for role in roles for key in tables if key.split()[0] == role and tables[key].named]
    for one, other in itertools.combinations(keys, 2):
        if (one, other) == ("covariates", "exact") or one.split()[0] == other.split()[0]:
            continue
        for name in sorted(set(tables[one].names).intersection(tables[other].names))[:NARROW]:
            first, second = (tables[key].values[rows[key], tables[key].position(name, key)] for key in (one, other))
            if len(np.unique(first)) > 1 and np.array_equal(first, second, equal_nan=True):
                raise InputError(
                    f"The column {name!r} has two roles: it is in both {one} and {other}. Drop it from one."
                )


def spread(key: str, values: Any) -> dict[str, Any]:
    """An argument that may be a dict or a list of vectors, as one argument for each."""
    if isinstance(values, Mapping):
        return {f"{key} {name}": vector for name, vector in values.items()}
    is_list = isinstance(values, list | tuple) and len(values) > 0 and all(hasattr(item, "__len__") for item in values)
    # A few long vectors are columns, where many short ones are rows.
    if is_list and all(not isinstance(item, str | bytes) and len(item) > len(values) for item in values):
        return {f"{key} {i + 1}": vector for i, vector in enumerate(values)}
    return {key: values}


@dataclass(frozen=True)
class Arguments:
    """The arguments that were given, each with its row for every subject."""

    tables: dict[str, Table]
    rows: dict[str, np.ndarray]

    def vector(self, key: str, name: str | None = None) -> Column:
        """An argument that has one value a subject."""
        table = self.tables[key]
        if len(table.names) != 1:
            raise InputError(f"{key} has {counted(len(table.names), 'column')}. Pass one value a subject.")
        table.names = [name or (table.names[0] if table.named else key)]
        return Column(table, 0, self.rows[key])

    def optional(self, key: str) -> Column | None:
        return self.vector(key) if key in self.tables else None

    def columns(self, key: str) -> list[Column]:
        """Every column of an argument that was `spread`."""
        found = []
        for name, table in ((name, table) for name, table in self.tables.items() if name.split()[0] == key):
            several = [Column(table, j, self.rows[name]) for j in range(len(table.names))]
            found += [self.vector(name)] if len(several) < 2 else several
        return found

    def pieces(self, key: str) -> list[Piece]:
        """An argument as a block's one piece, or as none if it has no column."""
        table = self.tables.get(key)
        return [Piece(table, self.rows[key], np.arange(len(table.names)))] if table is not None and table.names else []

    def covariate(self, name: str, key: str) -> Column:
        """The covariate that the argument `key` names."""
        holders = [holder for holder in ("covariates", "exact") if holder in self.tables]
        if not holders:
            raise InputError(f"{key} names the column {name!r}, but there are no covariates. Pass its values instead.")
        holder = next((holder for holder in holders if self.tables[holder].find(name) is not None), holders[0])
        return Column(self.tables[holder], self.tables[holder].position(name, key), self.rows[holder])
