"""What several guards look at: columns' names, and the covariates one by one."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mediencoder.cohort.matrix.pieces import NARROW
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.cohort.roles.column import Column


def is_named(column: Column, pattern: str) -> bool:
    """Whether the pattern fits the column's whole name, written as lower-case words: `PatientID` as `patient id`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name)
    return bool(re.fullmatch(pattern, re.sub(r"[\W_]+", " ", spaced).strip().casefold()))


def is_among(column: Column, others: list[Column]) -> bool:
    return any(column.table is other.table and column.index == other.index for other in others)


def values_of(column: Column) -> np.ndarray:
    """The column's numbers, with NaN for text and for what isn't finite."""
    values = np.asarray(column.table.values[column.rows, column.index], float)
    return np.where(np.isfinite(values), values, np.nan)


def labels_of(column: Column) -> np.ndarray:
    """A number for each of the column's values, which is -1 where it is missing."""
    if column.index in column.table.text:
        cells = column.table.text[column.index][column.rows].astype(str)
        return np.where(cells == "", -1, np.unique(cells, return_inverse=True)[1])
    values = values_of(column)
    return np.where(np.isnan(values), -1, np.unique(values, return_inverse=True)[1])


def covariates(inputs: Roles) -> Iterator[tuple[Column, bool]]:
    """Each covariate that isn't part of a wide block, and whether it is read as categories."""
    for role in ("covariates", "exact"):
        for piece in (piece for piece in inputs.pieces[role] if len(piece.columns) <= 2 * NARROW):
            categories = set(piece.categories(role))
            yield from ((Column(piece.table, j, piece.rows), j in categories) for j in piece.columns.tolist())


def correlation(values: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The size of each column's correlation with the target."""
    values, target = values - values.mean(axis=0, dtype=float), target - target.mean()
    sizes = np.sqrt(np.einsum("ij,ij->j", values, values) * (target @ target))
    return np.abs(target @ values) / np.maximum(sizes, 1e-300)


def ranked(values: np.ndarray) -> np.ndarray:
    """Ranks within each column, averaged over ties; NaN stays."""
    return pd.DataFrame(values).rank().to_numpy().reshape(values.shape)


def evenly(width: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced positions below `width`."""
    return np.linspace(0, width - 1, min(width, most)).astype(np.intp)
