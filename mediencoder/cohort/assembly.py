"""The one path from columns with roles to a Cohort, whether they came from files or from arrays."""

import hashlib
import itertools
from dataclasses import dataclass

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.join import canonical_order
from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.block import Block
from mediencoder.cohort.matrix.building import build_blocks
from mediencoder.cohort.matrix.pieces import NARROW, Piece
from mediencoder.cohort.roles import coding, design
from mediencoder.cohort.roles.column import ABSENT, Column
from mediencoder.cohort.roles.copies import warn_of_copies
from mediencoder.config.data import Expand, Grouping, Outcome, Treatment
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError
from mediencoder.phrases import counted, some

_MISSING_CURE = "Fill them in, or set `missing: impute` or `missing: drop`."


@dataclass(frozen=True)
class Roles:
    """Columns with their roles. Each has a row for every id in the ledger."""

    treatment: tuple[Column, Treatment]
    outcome: tuple[Column, Outcome]
    pieces: dict[str, list[Piece]]
    """Of the blocks `covariates`, `exact` and `mediators`."""
    clusters: Column | None
    weights: Column | None
    prevalence: float | None
    subgroups: list[tuple[Column, Grouping]]
    expand: Expand
    has_ids: bool


def _drop_or_refuse(absent: np.ndarray, column: Column, reason: str, missing: Missing, ledger: Ledger) -> None:
    if missing.method == "error" and len(rows := ledger.ids[absent & ledger.kept]):
        raise InputError(f"{column.where} is missing in {counted(len(rows), 'row')} ({some(rows)}). {_MISSING_CURE}")
    ledger.drop_rows(absent, reason, f" They have no value in {column.where}.")


def _complete_rows(pieces: dict[str, list[Piece]], missing: Missing, ledger: Ledger) -> None:
    subjects = np.flatnonzero(ledger.kept)
    for role, listed in pieces.items():
        for piece in listed:
            rows, columns = piece.on(subjects).missing(role)
            where = f"{piece.table.source} has missing values in {counted(len(columns), 'column')} ({some(columns)})"
            if columns and missing.method == "error":
                raise InputError(
                    f"{where} and {counted(rows.sum(), 'row')} ({some(ledger.ids[subjects[rows]])}). {_MISSING_CURE}"
                )
            incomplete = np.zeros(len(ledger.ids), bool)
            incomplete[subjects[rows]] = True
            reason = f"with a missing {'mediator' if role == 'mediators' else 'covariate'}"
            ledger.drop_rows(incomplete, reason, f" {where}; `missing: impute` would keep them.")


def _adjusted_for(blocks: dict[str, Block], column: Column, labels: np.ndarray, inputs: Roles, ledger: Ledger) -> Block:
    """The exact covariates, with the subgroups added unless the covariates already tell them apart.

    Scores average to a subgroup's effect only if the subgroup is among what was adjusted for.
    """
    exact = blocks["exact"]
    listed = inputs.pieces["covariates"] + inputs.pieces["exact"]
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


def _digest(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()


def assemble(inputs: Roles, missing: Missing, ledger: Ledger) -> Cohort:
    """Choose the rows, read every role and clean the blocks."""
    if inputs.weights and inputs.prevalence is not None:
        raise InputError("`weights` can't be combined with `prevalence`, which itself gives the weights. Keep one.")
    treatment, response = inputs.treatment[0], inputs.outcome[0]
    arms, levels = coding.read_treatment(*inputs.treatment, ledger)
    outcome, unlisted, outcome_read_as = coding.read_outcome(*inputs.outcome, ledger)
    ledger.drop_rows(arms == coding.UNLISTED, "in neither the treated nor the control levels")
    ledger.drop_rows(unlisted, "whose outcome is under neither `event` nor `no_event`")
    for role, absent in (("treatment", arms == ABSENT), ("outcome", np.isnan(outcome))):
        ledger.count("values_missing", role, (absent & ledger.kept).sum())
    _drop_or_refuse(arms == ABSENT, treatment, "without a treatment", missing, ledger)
    if missing.outcome == "drop":
        _drop_or_refuse(np.isnan(outcome), response, "without an outcome", missing, ledger)
    weights = design.read_weights(inputs.weights, ledger) if inputs.weights else None
    if missing.method != "impute":
        _complete_rows(inputs.pieces, missing, ledger)

    used = np.flatnonzero(ledger.kept)
    used = used[canonical_order(ledger.ids[used])] if inputs.has_ids else used
    arms, outcome, weights = arms[used].astype(np.int64), outcome[used], None if weights is None else weights[used]
    coding.check_arms(arms, levels, outcome, treatment, response)
    if kept := int(np.isnan(outcome).sum()):
        ledger.counts["outcomes_weighted_for"] = kept
        ledger.warn(
            "outcomes_missing",
            f"Kept {counted(kept, 'row')} without an outcome. The others are weighted by a model of response, which "
            "assumes that response depends only on treatment, covariates and mediators.",
        )
    if inputs.prevalence is not None:
        weights = design.case_control_weights(outcome, inputs.prevalence, response)
        ledger.counts["prevalence"] = inputs.prevalence
    if weights is not None:
        weights = weights / weights.max()
        weights /= weights.mean()
    clusters = design.read_clusters(inputs.clusters, used) if inputs.clusters else None
    subgroups = {column.name: design.read_subgroups(column, rule, used, arms) for column, rule in inputs.subgroups}
    ledger.counts["read_as"]["outcome"] = {response.name: outcome_read_as}

    pieces = {role: [piece.on(used) for piece in listed] for role, listed in inputs.pieces.items()}
    blocks, preprocessing, parts = build_blocks(pieces, arms, outcome, missing, inputs.expand, ledger)
    for column, _ in inputs.subgroups:
        blocks["exact"] = _adjusted_for(blocks, column, subgroups[column.name], inputs, ledger)
    warn_of_copies(blocks, pieces, arms, outcome, ledger)
    ids = ledger.ids[used].astype(str)
    fingerprints = {name: part.digest for name, part in parts.items()} | {
        "ids": _digest(ids.tolist()),
        "treatment": _digest(arms, levels),
        "outcome": _digest(outcome),
        "design": _digest(clusters, weights, [(name, labels.tolist()) for name, labels in subgroups.items()]),
    }
    return Cohort(
        ids=ids,
        treatment=arms,
        outcome=outcome,
        covariates=blocks["covariates"],
        mediators=blocks["mediators"],
        exact=blocks["exact"] if blocks["exact"].names else None,
        levels=tuple(levels),
        clusters=clusters,
        weights=weights,
        subgroups=subgroups,
        treatment_name=treatment.name,
        outcome_name=response.name,
        notices=tuple(dict.fromkeys(ledger.notices)),
        flow=tuple(ledger.flow),
        counts=ledger.counts,
        fingerprints=fingerprints,
        raw_fingerprints={name: part.raw_digest for name, part in parts.items() if part.raw_digest},
        preprocessing=preprocessing,
    )
