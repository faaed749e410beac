"""Reading clusters, weights and subgroups from their columns."""

import itertools

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.block import Block
from mediencoder.cohort.matrix.pieces import NARROW, Piece
from mediencoder.cohort.roles.column import MAX_LEVELS, Column, cut_groups
from mediencoder.config.data import Grouping
from mediencoder.errors import InputError
from mediencoder.wording.phrases import counted, some


def named(columns: list[Column]) -> str:
    """The place of columns that label groups together, for a message."""
    return " with ".join([columns[0].where, *(repr(column.name) for column in columns[1:])])


def read_labels(columns: list[Column], used: np.ndarray, noun: str) -> np.ndarray:
    """Group numbers for the rows `used`, in order of appearance, so that the labels themselves don't matter.

    Rows are in one group if they agree in all of `columns`.
    """
    parts = [column.table.ids(column.index)[column.rows[used]] for column in columns]
    for column, labels in zip(columns, parts, strict=True):
        if len(absent := column.rows[used][labels == ""]):
            raise InputError(
                f"{column.where} has a missing {noun} label in {counted(len(absent), 'row')}, starting with "
                f"{column.table.row_name(int(absent.min()))}. Give every subject one; a subject who stands alone "
                "gets a label of their own."
            )
    numbers: dict[tuple[str, ...], int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in zip(*parts, strict=True)], np.int64)


def read_clusters(columns: list[Column], used: np.ndarray) -> np.ndarray:
    """Cluster numbers for the rows `used`."""
    clusters = read_labels(columns, used, "cluster")
    if not clusters.any():
        raise InputError(f"{named(columns)} puts every subject in one cluster. Name a finer one, or remove `clusters`.")
    return clusters


def read_weights(column: Column, ledger: Ledger) -> np.ndarray:
    """Sampling weights for every row. Rows of weight 0 are dropped."""
    weights = column.numbers()
    for problem, mask in (("missing", np.isnan(weights)), ("negative", weights < 0)):
        if len(bad := ledger.ids[mask & ledger.kept]):
            raise InputError(
                f"{column.where} has {counted(len(bad), f'{problem} weight')} (rows {some(bad)}). "
                "Sampling weights must be positive: correct them or remove those rows."
            )
    ledger.drop_rows(weights == 0, "with weight 0")
    return weights


def case_control_weights(outcome: np.ndarray, prevalence: float, column: Column) -> np.ndarray:
    """Weights under which the share of cases is `prevalence`."""
    if np.isnan(outcome).any():
        raise InputError("`prevalence` can't be combined with `missing: {outcome: weight}`: cases must be known.")
    if not np.isin(outcome, (0, 1)).all():
        raise InputError(f"`prevalence` needs a binary outcome, and {column.where} isn't. Set `event`, or remove it.")
    return np.where(outcome == 1, prevalence / outcome.mean(), (1 - prevalence) / (1 - outcome.mean()))


def read_subgroups(column: Column, rule: Grouping, used: np.ndarray) -> np.ndarray:
    """Each used subject's subgroup, as text."""
    codes, levels = cut_groups(column, rule) or column.levels()
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"{column.where} has {len(levels):,} values, too many for subgroups. Cut it, as in "
            f"`subgroups: [{{column: {column.name}, above: ...}}]`; in Python, pass the groups."
        )
    labels = np.array([*levels, "missing"])[codes[used]]
    if len(set(labels)) < 2:
        raise InputError(f"{column.where} has one value in the rows used, so it makes no subgroups. Remove it.")
    return labels


def adjusted_for(
    blocks: dict[str, Block], column: Column, labels: np.ndarray, pieces: dict[str, list[Piece]], ledger: Ledger
) -> Block:
    """The exact covariates, with the subgroups added unless the covariates already tell them apart.

    Scores average to a subgroup's effect only if the subgroup is among what was adjusted for.
    """
    exact = blocks["exact"]
    listed = pieces["covariates"] + pieces["exact"]
    if any(piece.table is column.table and column.index in piece.columns for piece in listed):
        return exact
    levels = np.unique(labels)[1:]
    marks = (labels[:, None] == levels).astype(np.float32)
    narrow = [block.columns() for block in (blocks["covariates"], exact) if block.shape[1] <= NARROW]
    known = np.column_stack([np.ones(len(labels)), *narrow])

    def told_apart(values: np.ndarray) -> bool:
        spans = sorted((values[labels == level].min(), values[labels == level].max()) for level in np.unique(labels))
        return all(below[1] < above[0] for below, above in itertools.pairwise(spans))

    if any(map(told_apart, known.T)) or np.allclose(
        known @ np.linalg.lstsq(known, marks, rcond=None)[0], marks, atol=1e-4
    ):
        return exact
    ledger.warn("covariate_added", f"{column.where} makes subgroups, so it was added to the covariates.")
    return Block.of(
        np.hstack([exact.columns(), marks]), [*exact.names, *(f"{column.name}={level}" for level in levels)]
    )
