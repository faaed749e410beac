"""The one path from columns with roles to a Cohort, whether they came from files or from arrays."""

from dataclasses import replace

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.fingerprints import column_fingerprints
from mediencoder.cohort.guards.registry import suspicions
from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.block import Block
from mediencoder.cohort.matrix.building import build_matrices
from mediencoder.cohort.missing.known import Known
from mediencoder.cohort.roles import design, matched_sets
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.cohort.roles.column import ABSENT
from mediencoder.cohort.roles.combinations import check_combination
from mediencoder.cohort.roles.dosage import is_dose
from mediencoder.cohort.selection import Selected, select
from mediencoder.config.missing import Missing


def _features(inputs: Roles, missing: Missing) -> list[str]:
    """What the analysis asks for, in the words of `combinations.FEATURES`."""
    asked = {
        "arms": inputs.treatment[1].makes_arms,
        "dose": is_dose(*inputs.treatment),
        "survival": inputs.time,
        "layers": any(piece.layer for piece in inputs.pieces["mediators"]),
        "matched": inputs.matched,
        "own_imputations": (missing.imputations or 1) > 1,
        "stacked_imputations": inputs.imputations,
        "clusters": inputs.clusters,
        "weights": inputs.weights,
        "prevalence": inputs.prevalence,
        "subgroups": inputs.subgroups,
        "exact": inputs.pieces["exact"],
        # A case–control sample in which no outcome is missing has nothing to weight for.
        "weighted_outcomes": missing.outcome == "weight"
        and (inputs.prevalence is None or (inputs.outcome[0].levels()[0] == ABSENT).any()),
    }
    return [name for name, value in asked.items() if value]


def _with_design(inputs: Roles, chosen: Selected, ledger: Ledger) -> Cohort:
    """A cohort of the chosen rows of every copy, whose blocks are still empty."""
    rows, used = chosen.rows, chosen.rows.ravel()
    weights = chosen.weights
    if inputs.prevalence is not None:
        outcomes = chosen.outcome.reshape(rows.shape)
        weights = np.concatenate(
            [design.case_control_weights(y, inputs.prevalence, inputs.outcome[0]) for y in outcomes]
        )
        ledger.counts["prevalence"] = inputs.prevalence
    if weights is not None:
        weights = weights / weights.max()
        weights /= weights.mean()
    clusters = design.read_clusters(inputs.clusters, used) if inputs.clusters else None
    matched = design.read_labels(inputs.matched, used, "matched set") if inputs.matched else None
    if matched is not None and clusters is not None:
        matched_sets.check_nested(matched, clusters, inputs.matched, inputs.clusters)
    exposure = (chosen.dose.values if chosen.dose else chosen.arms).reshape(rows.shape)
    subgroups = {
        column.name: np.concatenate(
            [design.read_subgroups(column, rule, *copy, bool(chosen.dose)) for copy in zip(rows, exposure, strict=True)]
        )
        for column, rule in inputs.subgroups
    }
    empty = Block.of(np.empty((len(used), 0)))
    return Cohort(
        ids=np.tile(ledger.ids[rows[0]].astype(str), len(rows)),
        treatment=chosen.arms,
        outcome=chosen.outcome,
        covariates=empty,
        mediators=empty,
        levels=tuple(chosen.levels),
        clusters=matched if clusters is None else clusters,
        weights=weights,
        subgroups=subgroups,
        dose=chosen.dose,
        follow_up=chosen.follow_up,
        matched=matched,
        treatment_name=inputs.treatment[0].name,
        outcome_name=inputs.outcome[0].name,
    )


def _one_draw_a_copy(missing: Missing, copies: int, ledger: Ledger) -> Missing:
    if (missing.imputations or 1) > 1:
        ledger.warn(
            "imputations_given",
            f"The stack's {copies} copies are the imputations, so `missing.imputations` adds none. Any value that "
            "they still lack is drawn anew in each.",
        )
    return missing.model_copy(update={"imputations": 1})


def assemble(inputs: Roles, missing: Missing, ledger: Ledger) -> Cohort:
    """Choose the rows, read every role, clean the blocks, and look for what would mislead.

    A stack of imputations is cleaned as one table and then cut, so that every copy has the same columns.
    """
    check_combination(_features(inputs, missing))
    chosen = select(inputs, missing, ledger)
    cohort, (copies, n) = _with_design(inputs, chosen, ledger), chosen.rows.shape
    pieces = {role: [piece.on(chosen.rows.ravel()) for piece in listed] for role, listed in inputs.pieces.items()}
    sets = None
    if cohort.matched is not None:
        sets = cohort.matched + (cohort.matched.max() + 1) * np.repeat(np.arange(copies), n)
        pieces = matched_sets.within_sets(pieces, sets, ledger)
    if copies > 1:
        missing = _one_draw_a_copy(missing, copies, ledger)
        ledger.counts["stacked_imputations"] = copies
        ledger.flow.append((f"Subjects in each of the {copies} imputations", n))

    groups = cohort.clusters if sets is None else sets
    known = Known(cohort.treatment, cohort.outcome, cohort.dose, cohort.follow_up, groups, cohort.weights)
    built = build_matrices(pieces, known, missing, inputs.expand, ledger)
    blocks = dict(built.blocks)
    for column, _ in inputs.subgroups:
        labels = cohort.subgroups[column.name]
        if sets is None or matched_sets.varies(np.unique(labels, return_inverse=True)[1], sets).any():
            blocks["exact"] = design.adjusted_for(blocks, column, labels, inputs.pieces, ledger)
    layers = [(piece.layer, len(piece.columns)) for piece in pieces["mediators"] if piece.layer]
    digests = {name: part.digest for name, part in built.parts.items()}
    cohort = replace(
        cohort,
        covariates=blocks["covariates"],
        mediators=blocks["mediators"],
        exact=blocks["exact"] if blocks["exact"].names else None,
        flow=tuple(ledger.flow),
        counts=ledger.counts,
        fingerprints=digests | column_fingerprints(cohort, layers, copies),
        raw_fingerprints={name: part.raw_digest for name, part in built.parts.items() if part.raw_digest},
        preprocessing=built.preprocessing,
    )
    first = cohort.take(np.arange(n)) if copies > 1 else cohort
    notices = [*ledger.notices, *suspicions(first, inputs.on(chosen.rows[0]))]
    cohort = built.completed(replace(cohort, notices=tuple(dict.fromkeys(notices))))
    if copies == 1:
        return cohort
    completed = tuple(cohort.take(rows) for rows in np.arange(copies * n).reshape(copies, n))
    return replace(completed[0], imputations=completed)
