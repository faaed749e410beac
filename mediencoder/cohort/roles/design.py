"""Reading clusters, weights and subgroups from their columns."""

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.roles.column import MAX_LEVELS, Column, cut_groups
from mediencoder.config.data import Grouping
from mediencoder.errors import InputError
from mediencoder.phrases import counted, some


def read_clusters(column: Column, used: np.ndarray) -> np.ndarray:
    """Cluster numbers for the rows `used`, in order of appearance, so that the labels themselves don't matter."""
    labels = column.table.ids(column.index)[column.rows[used]]
    if len(absent := column.rows[used][labels == ""]):
        raise InputError(
            f"{column.where} has a missing cluster label in {counted(len(absent), 'row')}, starting with "
            f"{column.table.row_name(int(absent.min()))}. Give every subject one; a subject who stands alone gets a "
            "label of their own."
        )
    numbers = {label: i for i, label in enumerate(dict.fromkeys(labels))}
    if len(numbers) < 2:
        raise InputError(f"{column.where} puts every subject in one cluster. Name a finer one, or remove `clusters`.")
    return np.array([numbers[label] for label in labels], np.int64)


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


def read_subgroups(column: Column, rule: Grouping, used: np.ndarray, arms: np.ndarray) -> np.ndarray:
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
    for level in np.unique(labels):
        if (fewest := np.bincount(arms[labels == level], minlength=arms.max() + 1).min()) < 2:
            raise InputError(
                f"{column.where}: the subgroup {str(level)!r} has {counted(fewest, 'subject')} in one arm, too few "
                "for an effect. Merge it with another, or leave the column out of `subgroups`."
            )
    return labels
