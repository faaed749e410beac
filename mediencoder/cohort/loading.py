"""From the `data` section of a config to a Cohort."""

from pathlib import Path

import numpy as np

from mediencoder.cohort.assembly import Roles, assemble
from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.sources import Files, merged, split_covariates
from mediencoder.config.data import Data
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError


def _check_roles(files: Files, inputs: Roles) -> None:
    """Refuse a column in two roles. Subgroups, clusters and weights may also be covariates."""
    single = {"the treatment": inputs.treatment[0], "the outcome": inputs.outcome[0]}
    design = {"the clusters": inputs.clusters, "the weights": inputs.weights}
    uses = [(role, column.table, np.array([column.index])) for role, column in (single | design).items() if column]
    uses += [("a subgroup", column.table, np.array([column.index])) for column, _ in inputs.subgroups]
    uses += [("the id", files.table, np.array([files.id_column]))] if files.id_column is not None else []
    for key, role in (("covariates", "a covariate"), ("exact", "a covariate"), ("mediators", "a mediator")):
        uses += [(role, piece.table, piece.columns) for piece in inputs.pieces[key]]
    baseline = {"a covariate", "a subgroup", *design}
    allowed = [{"the id", "the clusters"}, {"the treatment", "the clusters"}]
    for i, (role, table, columns) in enumerate(uses):
        for other, other_table, other_columns in uses[:i]:
            if table is not other_table or role == other or {role, other} <= baseline or {role, other} in allowed:
                continue
            if len(both := np.intersect1d(columns, other_columns)):
                raise InputError(
                    f"{table.where(both[0])} has two roles: {other} and {role}. Keep one; "
                    "a pattern or a file can leave a column out with `exclude`."
                )


def load_cohort(data: Data, missing: Missing, base: Path) -> Cohort:
    """Read, join and clean the files that `data` names.

    Parameters
    ----------
    missing
        What to do about missing values, unless `data.missing` says.
    base
        The folder that relative paths start from.
    """
    if data.missing is not None and missing not in (Missing(), data.missing):
        raise InputError("`missing` is set both at the top level and under `data`, differently. Keep one.")
    data = data.absolute(base)
    files = Files(data)
    treatment, outcome = files.column(data.treatment.column, "treatment"), files.column(data.outcome.column, "outcome")
    clusters = files.column(data.clusters, "clusters") if data.clusters else None
    weights = files.column(data.weights, "weights") if data.weights else None
    subgroups = [(files.column(rule.column, "subgroups"), rule) for rule in data.subgroups]
    covariates, exact = split_covariates(files, data)
    mediators = merged([files.piece(source, "mediators") for source in data.mediators])
    for name in data.categorical:
        if all(piece.table.find(name) is None for piece in covariates + exact + mediators):
            files.table.position(name, "categorical")
    inputs = Roles(
        treatment=(treatment, data.treatment),
        outcome=(outcome, data.outcome),
        pieces={"covariates": covariates, "exact": exact, "mediators": mediators},
        clusters=clusters,
        weights=weights,
        prevalence=data.prevalence,
        subgroups=subgroups,
        expand=data.expand,
        has_ids=files.ids is not None,
    )
    _check_roles(files, inputs)
    return assemble(inputs, data.missing or missing, files.ledger)
