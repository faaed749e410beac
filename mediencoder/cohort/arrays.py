"""From pandas or NumPy data to a Cohort."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.cohort.annotations import read_groups, read_labels
from mediencoder.cohort.arguments import Arguments, aligned, as_table, check_roles, spread
from mediencoder.cohort.assembly import assemble
from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.pieces import Piece
from mediencoder.cohort.measurements.sifting import sifted
from mediencoder.cohort.roles.assigned import Roles, columns_of
from mediencoder.cohort.roles.column import Column
from mediencoder.cohort.roles.layering import in_layers
from mediencoder.cohort.roles.subsampling import SUBSAMPLES
from mediencoder.config.data import Grouping, Outcome, Treatment
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError
from mediencoder.io.cells import spelled
from mediencoder.io.table import as_ids


def _is_names(value: Any, n: int) -> bool:
    listed = isinstance(value, list | tuple) and len(value) != n and all(isinstance(item, str) for item in value)
    return isinstance(value, str) or listed


def _number(value: Any, name: str, rule: str, low: float = -math.inf, high: float = math.inf) -> float | None:
    if value is not None and (
        isinstance(value, bool) or not (isinstance(value, Real) and low < float(value) < high and value)
    ):
        raise InputError(f"{name} must {rule}, and is {value!r}.")
    return None if value is None else float(value)


def _blocks_of_mediators(mediators: Any, layers: Any) -> dict[str, Any]:
    if layers is None:
        if isinstance(mediators, Mapping):
            raise InputError("mediators must be one table or array. Pass several blocks as layers, in causal order.")
        return {"mediators": mediators}
    if mediators is not None:
        raise InputError("Pass mediators or layers, and not both: make the mediators one of the layers.")
    if not isinstance(layers, Mapping) or not layers:
        raise InputError('layers must map names to blocks in causal order, as in {"methylation": M1, "proteins": M2}.')
    return {f"layer {name}": block for name, block in layers.items()}


def _for_everyone(block: Any, treatment: Any) -> Any:
    """A frame of the assayed subjects alone, with a row of NaN for every other subject."""
    if not (isinstance(block, pd.DataFrame | pd.Series) and isinstance(treatment, pd.DataFrame | pd.Series)):
        return block
    # Row numbers from 0 say nothing of who was assayed.
    named = block.index.is_unique and not block.index.equals(pd.RangeIndex(len(block)))
    fewer = len(block) < len(treatment) and block.index.isin(treatment.index).all()
    return block.reindex(treatment.index) if named and fewer else block


def _treatment_rule(reference: Any, dose: Any, shift: Any) -> Treatment:
    if not isinstance(dose, bool | np.bool_ | None):
        raise InputError("dose must be True or False. Pass the doses themselves as treatment.")
    if not (isinstance(shift, str) and shift in ("IQR", "SD")):
        shift = _number(shift, "shift", 'be a number other than 0, "IQR" or "SD"')
    if shift and dose is not None and not dose:
        raise InputError("shift needs a dose. Remove it, or dose=False.")
    return Treatment(
        column="treatment",
        reference=None if reference is None else spelled(reference),
        dose=None if dose is None else bool(dose),
        shift=shift,
    )


def _outcome_rule(time: Any, horizon: Any, competing: Any, entry: Any, origin: Any) -> Outcome:
    for name, value in {"horizon": horizon, "competing": competing, "entry": entry, "origin": origin}.items():
        if time is None and value is not None:
            raise InputError(f"{name} needs time, each subject's follow-up.")
    horizon = _number(horizon, "horizon", "be a positive number, in the units of time", low=0)
    origin = None if isinstance(origin, Real) and origin == 0 else origin
    origin = _number(origin, "origin", "lie between 0 and the horizon, on the scale of time", 0, horizon or math.inf)
    return Outcome(column="outcome", time=None if time is None else "time", horizon=horizon, origin=origin)


def _pieces(given: Arguments, blocks: list[str], exact: list[str], ledger: Ledger) -> dict[str, list[Piece]]:
    """The three blocks' pieces, with the covariates named in `exact` moved there."""
    pieces = {key: given.pieces(key) for key in ("covariates", "exact")}
    if moved := sorted({given.covariate(name, "exact").index for name in exact}):
        (whole,) = pieces["covariates"]
        rest = np.setdiff1d(whole.columns, moved)
        pieces["exact"] = [replace(whole, columns=np.array(moved))]
        pieces["covariates"] = [replace(whole, columns=rest)] if len(rest) else []
    layers = {key.removeprefix("layer "): [sifted(given.pieces(key)[0], "mediators", ledger)] for key in blocks}
    return pieces | {"mediators": layers["mediators"] if blocks == ["mediators"] else in_layers(layers)}


def _subgroups(given: Arguments, names: list[str]) -> list[tuple[Column, Grouping]]:
    groups = [given.covariate(name, "subgroups") for name in names]
    groups += [
        given.vector(key, key.removeprefix("subgroups ")) for key in given.tables if key.startswith("subgroups ")
    ]
    if (table := given.tables.get("subgroups")) is not None:
        several = [Column(table, j, given.rows["subgroups"]) for j in range(len(table.names))]
        groups += several if table.named or len(several) > 1 else [given.vector("subgroups", "subgroup")]
    return [(column, Grouping(column=column.name)) for column in groups]


def cohort_from_arrays(
    *,
    covariates: Any,
    treatment: Any,
    mediators: Any = None,
    outcome: Any,
    missing: Missing,
    clusters: Any = None,
    weights: Any = None,
    exact: Any = None,
    subgroups: Any = None,
    reference: Any = None,
    prevalence: float | None = None,
    dose: bool | None = None,
    shift: float | str | None = None,
    time: Any = None,
    horizon: float | None = None,
    competing: Any = None,
    layers: Mapping[str, Any] | None = None,
    matched: Any = None,
    imputations: Any = None,
    groups: Any = None,
    labels: Any = None,
    entry: Any = None,
    origin: float | None = None,
    subsample: str | None = None,
    strata: Any = None,
) -> Cohort:
    """Check and clean data in memory. The arguments are those of `MediEncoder.fit`, and `missing`.

    pandas inputs are aligned by index. Nothing passed in is changed, and a memory map is never copied whole.
    """
    prevalence = _number(prevalence, "prevalence", "lie between 0 and 1", 0, 1)
    treatment_rule = _treatment_rule(reference, dose, shift)
    outcome_rule = _outcome_rule(time, horizon, competing, entry, origin)
    if subsample is not None and not (isinstance(subsample, str) and subsample in SUBSAMPLES):
        raise InputError(
            'subsample must be "case_cohort" or "nested_case_control". Who was assayed is read from the mediators, '
            "which are NaN for the others."
        )
    blocks = _blocks_of_mediators(mediators, layers)
    if subsample:
        blocks = {key: _for_everyone(block, treatment) for key, block in blocks.items()}
    required = {"treatment": treatment, "outcome": outcome, **blocks}
    if absent := [name for name, values in required.items() if values is None]:
        raise InputError(f"{absent[0]} is None. Pass a treatment, an outcome, and mediators or layers.")
    tables = {name: as_table(values, name) for name, values in required.items()}
    n = len(tables["treatment"])
    optional = {"covariates": covariates, **spread("clusters", clusters), "weights": weights}
    by_name: dict[str, list[str]] = {"exact": [], "subgroups": [], "strata": []}
    for key, value in (("exact", exact), ("subgroups", subgroups), ("strata", strata)):
        if _is_names(value, n):
            by_name[key] = [value] if isinstance(value, str) else list(value)
        else:
            several = key == "strata" or (key == "subgroups" and isinstance(value, Mapping))
            optional |= spread(key, value) if several else {key: value}
    optional |= {"time": time, "entry": entry, "competing": competing, "imputations": imputations}
    optional |= spread("matched", matched)
    tables |= {name: as_table(values, name) for name, values in optional.items() if values is not None}
    if not n or not all(tables[key].names for key in blocks):
        each = " in each layer" if layers else ""
        raise InputError(f"The data are empty: there must be subjects, and at least one mediator{each}.")
    ids, rows = aligned(required | optional, tables)
    check_roles(tables, rows)

    given, ledger = Arguments(tables, rows), Ledger.opened(as_ids(range(n)) if ids is None else ids)
    ledger.notices += [notice for table in tables.values() for notice in table.notices]
    kind = getattr(outcome, "dtype", None)
    inputs = Roles(
        treatment=(given.vector("treatment"), treatment_rule),
        outcome=(given.vector("outcome"), outcome_rule),
        pieces=_pieces(given, list(blocks), by_name["exact"], ledger),
        has_ids=ids is not None,
        time=given.optional("time"),
        entry=given.optional("entry"),
        competing=given.optional("competing"),
        clusters=given.columns("clusters"),
        matched=given.columns("matched"),
        imputations=given.optional("imputations"),
        weights=given.optional("weights"),
        prevalence=prevalence,
        subsample=subsample,
        strata=[*(given.covariate(name, "strata") for name in by_name["strata"]), *given.columns("strata")],
        subgroups=_subgroups(given, by_name["subgroups"]),
        categorical_outcome=isinstance(kind, pd.CategoricalDtype) and not kind.ordered,
        groups=read_groups(groups),
        labels=read_labels(labels),
        beside=[
            each for key in ("covariates", "exact") if key in tables for each in columns_of(tables[key], rows[key])
        ],
    )
    return assemble(inputs, missing, ledger)
