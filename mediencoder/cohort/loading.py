"""From the `data` section of a config to a Cohort."""

from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from mediencoder.cohort.annotations import read_groups, read_labels
from mediencoder.cohort.assembly import assemble
from mediencoder.cohort.blanks import blank_columns
from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.join import check_unique, read_joined
from mediencoder.cohort.matrix.pieces import Piece
from mediencoder.cohort.roles.assigned import Roles, columns_of
from mediencoder.cohort.roles.column import Column
from mediencoder.cohort.roles.filters import apply_filter
from mediencoder.cohort.roles.layering import in_layers
from mediencoder.cohort.shelf import Shelf
from mediencoder.cohort.sources import Files, merged, split_covariates
from mediencoder.config.data import Data, Outcome, Treatment
from mediencoder.config.files import Source, as_listed
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError
from mediencoder.io.cells import level_key
from mediencoder.wording.text import printable


def _check_roles(files: Files, inputs: Roles) -> None:
    """Refuse a column in two roles. Subgroups, clusters, sets and weights may also be covariates."""
    single: dict[str, Sequence[Column | None]] = {
        "the treatment": [inputs.treatment[0]],
        "the outcome": [inputs.outcome[0]],
        "the time": [inputs.time],
        "the entry": [inputs.entry],
        "the competing events": [inputs.competing],
        "the imputations": [inputs.imputations],
    }
    design: dict[str, Sequence[Column | None]] = {
        "the clusters": inputs.clusters,
        "the matched sets": inputs.matched,
        "the weights": [inputs.weights],
    }
    listed = [(role, column) for role, columns in (single | design).items() for column in columns if column]
    uses = [(role, column.table, np.array([column.index])) for role, column in listed]
    uses += [("a subgroup", column.table, np.array([column.index])) for column, _ in inputs.subgroups]
    uses += [("the id", files.table, np.array([files.id_column]))] if files.id_column is not None else []
    for key, role in (("covariates", "a covariate"), ("exact", "a covariate"), ("mediators", "a mediator")):
        uses += [(role, piece.table, piece.columns) for piece in inputs.pieces[key]]
    baseline = {"a covariate", "a subgroup", *design}
    allowed = [{"the id", "the clusters"}, {"the id", "the matched sets"}, {"the treatment", "the clusters"}]
    for i, (role, table, columns) in enumerate(uses):
        for other, other_table, other_columns in uses[:i]:
            if table is not other_table or role == other or {role, other} <= baseline or {role, other} in allowed:
                continue
            if len(both := np.intersect1d(columns, other_columns)):
                timed = " Risk sets already compare subjects at the same time or age." * (other == "the entry")
                raise InputError(
                    f"{table.where(both[0])} has two roles: {other} and {role}.{timed} Keep one; "
                    "a pattern or a file can leave a column out with `exclude`."
                )


def _role(files: Files, rule: Treatment | Outcome, key: str) -> Column:
    column = files.column(rule.column, key, rule.source)
    if rule.missing_values and rule.source is None:
        blank_columns(column.table, [column.index], rule.missing_values)
    return column


def _columns(files: Files, names: str | tuple[str, ...] | None, key: str) -> list[Column]:
    return [files.column(name, key) for name in as_listed(names or None)]


def _beside_outcome(files: Files, outcome: Column, name: str, key: str) -> Column:
    """A column of the outcome's file, or else of the table."""
    in_table = outcome.table.find(name) is None and files.table.find(name) is not None
    return files.column(name, key, None if in_table else files.data.outcome.source)


def _competing_flags(files: Files, outcome: Column, rule: Outcome) -> Column | None:
    """The column that `competing` names, where it names no level of the outcome."""
    if len(rule.competing) != 1 or all(table.find(rule.competing[0]) is None for table in (outcome.table, files.table)):
        return None
    is_level = level_key(rule.competing[0]) in map(level_key, outcome.levels()[1])
    return None if is_level else _beside_outcome(files, outcome, rule.competing[0], "competing")


def _mediators(files: Files, data: Data) -> list[Piece]:
    def block(sources: tuple[Source, ...]) -> list[Piece]:
        return merged([files.piece(source, "mediators") for source in sources])

    if data.layers:
        return in_layers({name: block(sources) for name, sources in data.layers.items()})
    return block(data.mediators)


def _filter(files: Files, data: Data) -> np.ndarray:
    """Apply `where`, and return the rows that pass it."""
    for name, condition in (data.where or {}).items():
        roles = (role for role in (data.treatment, data.outcome) if role.column == name)
        apply_filter(files.column(name, "where", next((role.source for role in roles), None)), condition, files.ledger)
    if data.where and files.ids is not None and not (data.imputations or data.outcome.entry):
        check_unique(files.ids[files.ledger.kept], files.table.source)
    return np.flatnonzero(files.ledger.kept)


def _load(data: Data, missing: Missing, base: Path, shelf: Shelf | None) -> Cohort:
    if data.missing is not None and missing not in (Missing(), data.missing):
        raise InputError("`missing` is set both at the top level and under `data`, differently. Keep one.")
    data = data.absolute(base)
    groups, labels = read_groups(data.groups), read_labels(data.labels)
    table = shelf.table(data.table, data.label_columns) if shelf else None
    files = Files(
        data, table, shelf.joined if shelf else read_joined, unique_ids=not (data.where or data.outcome.entry)
    )
    treatment = _role(files, data.treatment, "treatment")
    outcome = _role(files, data.outcome, "outcome")
    passed = _filter(files, data)
    time = _beside_outcome(files, outcome, data.outcome.time, "time") if data.outcome.time else None
    competing = _competing_flags(files, outcome, data.outcome)
    with files.ledger.keeping_rows() if data.subsample else nullcontext():
        covariates, exact = split_covariates(files, data)
        mediators = _mediators(files, data)
    tables = [treatment.table, outcome.table, *(piece.table for piece in covariates + exact + mediators)]
    for name in data.categorical:
        if all(table.find(name) is None for table in tables):
            files.table.position(name, "categorical")
    rule = data.treatment
    declared = treatment.index in map(treatment.table.find, data.categorical)
    if declared and (rule.dose, rule.shift, rule.transform) == (None, None, None):
        rule = rule.model_copy(update={"dose": False})
    beside = columns_of(files.table, files.rows)
    inputs = Roles(
        treatment=(treatment, rule),
        outcome=(outcome, data.outcome.model_copy(update={"competing": ()}) if competing else data.outcome),
        pieces={"covariates": covariates, "exact": exact, "mediators": mediators},
        has_ids=files.ids is not None,
        time=time,
        entry=_beside_outcome(files, outcome, data.outcome.entry, "entry") if data.outcome.entry else None,
        competing=competing,
        clusters=_columns(files, data.clusters, "clusters"),
        matched=_columns(files, data.matched, "matched"),
        imputations=files.column(data.imputations, "imputations") if data.imputations else None,
        weights=files.column(data.weights, "weights") if data.weights else None,
        prevalence=data.prevalence,
        subsample=data.subsample,
        strata=_columns(files, data.strata, "strata"),
        subgroups=[(files.column(group.column, "subgroups"), group) for group in data.subgroups],
        categorical_outcome=outcome.index in map(outcome.table.find, data.categorical),
        expand=data.expand,
        groups=groups,
        labels=labels,
        beside=beside if outcome.table is files.table else beside + columns_of(outcome.table, outcome.rows),
    )
    _check_roles(files, inputs)
    if data.where:  # so that a level or a value that was filtered out counts for nothing
        inputs = inputs.on(passed)
        files.ledger.narrow(passed)
    return assemble(inputs, data.missing or missing, files.ledger)


def load_cohort(data: Data, missing: Missing, base: Path, shelf: Shelf | None = None) -> Cohort:
    """Read, join and clean the files that `data` names.

    Parameters
    ----------
    missing
        What to do about missing values, unless `data.missing` says.
    base
        The folder that relative paths start from.
    shelf
        Where several analyses keep the files that they share.
    """
    try:
        return _load(data, missing, base, shelf)
    except InputError as error:
        # A message quotes names and levels from the files, and ends up on a terminal.
        error.args = ("\n".join(map(printable, str(error).split("\n"))),)
        raise
