"""From pandas or NumPy data to a Cohort."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.cohort.assembly import Roles, assemble
from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.join import check_unique
from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.pieces import NARROW, Piece
from mediencoder.cohort.roles.column import Column
from mediencoder.config.data import Expand, Grouping, Outcome, Treatment
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError
from mediencoder.io.cells import Notation, spelled
from mediencoder.io.table import Table, as_ids, from_array, from_frame
from mediencoder.phrases import counted, some

_PANDAS = (pd.DataFrame, pd.Series)


def _table(values: Any, argument: str) -> Table:
    if isinstance(values, pd.Series):
        values = values.to_frame(argument if values.name is None else values.name)
    if isinstance(values, pd.Categorical):
        values = pd.DataFrame({argument: values})
    table = (
        from_frame(values, argument, Notation()) if isinstance(values, pd.DataFrame) else from_array(values, argument)
    )
    table.check_names()
    return table


def _aligned(given: dict[str, Any], tables: dict[str, Table]) -> tuple[np.ndarray | None, dict[str, np.ndarray]]:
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
    if ids is not None and (len(set(ids)) < n or "" in ids):
        # Stacked frames repeat their row numbers. All indexes are then equal, so position pairs them rightly.
        if "clusters" not in tables and not pd.api.types.is_integer_dtype(indexes[first]):
            check_unique(ids, f"The index of {first}")
        return None, rows
    return ids, rows


def _check_roles(tables: dict[str, Table], rows: dict[str, np.ndarray]) -> None:
    """Refuse a column that was passed in two roles under one name."""
    keys = [
        key
        for key in ("treatment", "outcome", "mediators", "covariates", "exact")
        if key in tables and tables[key].named
    ]
    for one, other in itertools.combinations(keys, 2):
        if (one, other) == ("covariates", "exact"):
            continue
        for name in sorted(set(tables[one].names).intersection(tables[other].names))[:NARROW]:
            first, second = (tables[key].values[rows[key], tables[key].position(name, key)] for key in (one, other))
            if len(np.unique(first)) > 1 and np.array_equal(first, second, equal_nan=True):
                raise InputError(
                    f"The column {name!r} has two roles: it is in both {one} and {other}. Drop it from one."
                )


def _is_names(value: Any, n: int) -> bool:
    listed = isinstance(value, list | tuple) and len(value) != n and all(isinstance(item, str) for item in value)
    return isinstance(value, str) or listed


def cohort_from_arrays(
    *,
    covariates: Any,
    treatment: Any,
    mediators: Any,
    outcome: Any,
    missing: Missing,
    clusters: Any = None,
    weights: Any = None,
    exact: Any = None,
    subgroups: Any = None,
    reference: Any = None,
    prevalence: float | None = None,
) -> Cohort:
    """Check and clean data in memory. pandas inputs are aligned by index, and nothing passed in is changed.

    Parameters
    ----------
    covariates, mediators
        Shape (n, width). A memory map is never copied whole. `covariates` may be None.
    treatment, outcome, clusters, weights
        Shape (n,).
    exact
        Covariates that bypass compression: their values, or the names of columns of `covariates`.
    subgroups
        Baseline groups: a vector, a frame, a dict of vectors, or the names of columns of the covariates.
    reference
        The treatment level that the others are compared with.
    prevalence
        For a case–control sample, the outcome's prevalence in the population.
    """
    if prevalence is not None and not (isinstance(prevalence, Real) and 0 < prevalence < 1):
        raise InputError(f"prevalence must lie between 0 and 1, and is {prevalence!r}.")
    required = {"treatment": treatment, "outcome": outcome, "mediators": mediators}
    tables = {name: _table(values, name) for name, values in required.items() if values is not None}
    if absent := [name for name in required if name not in tables]:
        raise InputError(f"{absent[0]} is None. Only the covariates may be left out.")
    n = len(tables["treatment"])
    optional = {"covariates": covariates, "clusters": clusters, "weights": weights}
    by_name: dict[str, list[str]] = {}
    for key, value in (("exact", exact), ("subgroups", subgroups)):
        if _is_names(value, n):
            by_name[key] = [value] if isinstance(value, str) else list(value)
        elif key == "subgroups" and isinstance(value, Mapping):
            optional |= {f"subgroups {name}": labels for name, labels in value.items()}
        else:
            optional[key] = value
    tables |= {name: _table(values, name) for name, values in optional.items() if values is not None}
    if not n or not tables["mediators"].names:
        raise InputError("The data are empty: there must be subjects, and at least one mediator.")
    ids, rows = _aligned(required | optional, tables)
    _check_roles(tables, rows)

    def vector(key: str, name: str | None = None) -> Column:
        table = tables[key]
        if len(table.names) != 1:
            raise InputError(f"{key} has {counted(len(table.names), 'column')}. Pass one value a subject.")
        table.names = [name or (table.names[0] if table.named else key)]
        return Column(table, 0, rows[key])

    def covariate(name: str, key: str) -> Column:
        holders = [holder for holder in ("covariates", "exact") if holder in tables]
        if not holders:
            raise InputError(f"{key} names the column {name!r}, but there are no covariates. Pass its values instead.")
        holder = next((holder for holder in holders if tables[holder].find(name) is not None), holders[0])
        return Column(tables[holder], tables[holder].position(name, key), rows[holder])

    pieces = {
        key: [Piece(tables[key], rows[key], np.arange(len(tables[key].names)))]
        if key in tables and tables[key].names
        else []
        for key in ("covariates", "exact", "mediators")
    }
    if moved := sorted({covariate(name, "exact").index for name in by_name.get("exact", [])}):
        (whole,) = pieces["covariates"]
        rest = np.setdiff1d(whole.columns, moved)
        pieces["exact"] = [replace(whole, columns=np.array(moved))]
        pieces["covariates"] = [replace(whole, columns=rest)] if len(rest) else []
    groups = [covariate(name, "subgroups") for name in by_name.get("subgroups", [])]
    groups += [vector(key, key.removeprefix("subgroups ")) for key in tables if key.startswith("subgroups ")]
    if "subgroups" in tables:
        table = tables["subgroups"]
        several = [Column(table, j, rows["subgroups"]) for j in range(len(table.names))]
        groups += several if table.named or len(several) > 1 else [vector("subgroups", "subgroup")]
    arm, response = vector("treatment"), vector("outcome")
    inputs = Roles(
        treatment=(arm, Treatment(column=arm.name, reference=None if reference is None else spelled(reference))),
        outcome=(response, Outcome(column=response.name)),
        pieces=pieces,
        clusters=vector("clusters") if "clusters" in tables else None,
        weights=vector("weights") if "weights" in tables else None,
        prevalence=None if prevalence is None else float(prevalence),
        subgroups=[(column, Grouping(column=column.name)) for column in groups],
        expand=Expand(),
        has_ids=ids is not None,
    )
    return assemble(inputs, missing, Ledger.opened(as_ids(range(n)) if ids is None else ids))
