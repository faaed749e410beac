"""Putting the treatment or the outcome on another scale: a logarithm, groups at quantiles, a shift by its spread."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.roles.column import Column
from mediencoder.config.data import QUANTILES, Grouping, Transformed
from mediencoder.errors import InputError
from mediencoder.wording.phrases import counted, some

_Rule = TypeVar("_Rule", bound=Grouping)


def transformed(column: Column, rule: Transformed, role: str, ledger: Ledger) -> Column:
    """The column after the rule's `transform`, which must be defined in every row that is still in."""
    if (name := rule.transform) is None:
        return column
    values, edge = column.numbers(f"`transform: {name}` is for numbers."), -1 if name == "log1p" else 0
    if (outside := (values <= edge) & ledger.kept).any():
        cure = (
            "If 0 is a true amount, use `transform: log1p`. If it means below detection, enter half the limit."
            if values[outside].min() == 0
            else "If that is a code for missing, list it under `missing_values`. If the values are logarithms "
            "already, remove the transform."
        )
        raise InputError(
            f"{column.where} is {edge} or less in {counted(outside.sum(), 'row')} ({some(ledger.ids[outside])}), the "
            f"lowest being {values[outside].min():g}, and `transform: {name}` needs values above {edge}. {cure}"
        )
    ledger.counts.setdefault("transforms", {})[role] = name
    logs = getattr(np, name)(np.where(values > edge, values, np.nan))
    alone = replace(
        column.table, names=[column.name], values=logs[:, None], text={}, stray={}, factors=set(), value_labels={}
    )
    return Column(alone, 0, np.arange(len(logs)))


def with_cuts(column: Column, rule: _Rule, rows: np.ndarray) -> _Rule:
    """The rule with quartiles and their like replaced by their values in `rows`."""
    if not isinstance(rule.cuts, str):
        return rule
    values, groups = column.numbers(f"`cuts: {rule.cuts}` is for numbers.")[rows], QUANTILES[rule.cuts]
    if not len(values := values[~np.isnan(values)]):
        raise InputError(f"{column.where} has no value in the rows used, so it has no {rule.cuts}. Remove `cuts`.")
    # Dividing last keeps a quantile that falls on a value from being rounded to just under it.
    cuts = np.interp(np.arange(1, groups) * (len(values) - 1) / groups, np.arange(len(values)), np.sort(values))
    if len(np.unique(np.searchsorted(cuts, values))) < groups:
        usable = ", ".join(f"{cut:g}" for cut in np.unique(cuts[cuts < values.max()]))
        raise InputError(
            f"{column.where} has too many equal values for `cuts: {rule.cuts}`: a group would be empty. Give the "
            + (f"values to cut at, as in `cuts: [{usable}]`." if usable else f"threshold: `at_least: {cuts[-1]:g}`.")
        )
    return rule.model_copy(update={"cuts": tuple(cuts.tolist())})


def shift_of(column: Column, shift: float | str | None, doses: np.ndarray, ledger: Ledger) -> float | None:
    """The shift as a number, where it was given as the doses' interquartile range or standard deviation."""
    if not isinstance(shift, str):
        return shift
    size = float(np.ptp(np.quantile(doses, [0.25, 0.75])) if shift == "IQR" else doses.std(ddof=1))
    if not size:
        raise InputError(
            f"{column.where} is {np.median(doses):g} in half the rows or more, so its {shift} is 0. Give `shift` as a "
            "number, or use `shift: SD`."
        )
    ledger.counts["shift"] = {"of": shift, "size": size}
    return size
