"""The one path from columns with roles to a Cohort, whether they came from files or from arrays."""

from dataclasses import replace

import numpy as np

from mediencoder.cohort.annotations import column_labels, group_positions
from mediencoder.cohort.baseline import baseline_table
from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.fingerprints import annotation_fingerprints, column_fingerprints, untransformed_fingerprints
from mediencoder.cohort.guards.registry import suspicions
from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.block import Block
from mediencoder.cohort.matrix.building import Matrices, build_matrices
from mediencoder.cohort.missing.known import Known
from mediencoder.cohort.roles import design, matched_sets
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.cohort.roles.column import ABSENT
from mediencoder.cohort.roles.combinations import check_combination
from mediencoder.cohort.roles.dosage import is_dose
from mediencoder.cohort.roles.scales import with_cuts
from mediencoder.cohort.roles.start_stop import join_rows
from mediencoder.cohort.selection import Selected, select
from mediencoder.cohort.survivors import with_survivor_weights
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError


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
        "subsample": inputs.subsample,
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
    subgroups = {column.name: design.read_subgroups(column, rule, used) for column, rule in inputs.subgroups}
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
        subsample=chosen.subsample,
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


def _annotated(cohort: Cohort, inputs: Roles, built: Matrices, n: int, ledger: Ledger) -> Cohort:
    """The cohort with its groups and labels, and with the covariates of its first `n` rows described."""
    parts = {role: [part for name, part in built.parts.items() if name.split()[0] == role] for role in built.blocks}
    origins = {
        role: [part.piece.table.names[j] for part in own for j in part.piece.columns[part.kept.origin].tolist()]
        for role, own in parts.items()
    }
    ledger.counts["covariates"] = baseline_table(parts["exact"] + parts["covariates"], cohort.treatment[:n])
    if inputs.groups:
        cohort = replace(
            cohort, groups=group_positions(inputs.groups, cohort.mediators.names, origins["mediators"], ledger)
        )
    if inputs.labels:
        single = [inputs.treatment[0], inputs.outcome[0], *filter(None, [inputs.time])]
        single += [column for column, _ in inputs.subgroups]
        used = {name: name for name in [*(column.name for column in single), *cohort.groups]}
        used |= {piece.layer: piece.layer for piece in inputs.pieces["mediators"] if piece.layer}
        for role, own in origins.items():
            used |= dict(zip([*built.blocks[role].names[: len(own)], *own], own * 2, strict=True))
        tables = [column.table for column in single + inputs.beside[:1]]
        tables += [part.piece.table for part in built.parts.values()]
        at_hand = {name for table in tables for name in table.names}
        cohort = replace(cohort, labels=column_labels(inputs.labels, used, at_hand, ledger))
    return replace(cohort, fingerprints=cohort.fingerprints | annotation_fingerprints(cohort))


def assemble(inputs: Roles, missing: Missing, ledger: Ledger) -> Cohort:
    """Choose the rows, read every role, clean the blocks, and look for what would mislead.

    A stack of imputations is cleaned as one table and then cut, so that every copy has the same columns.
    """
    check_combination(_features(inputs, missing))
    if inputs.strata and not inputs.subsample:
        raise InputError(
            "`strata` says how a `subsample` was drawn. Set that too; or, for a survey's strata, list the column under "
            "`clusters`, before that of its units."
        )
    inputs = join_rows(inputs, ledger)
    chosen = select(inputs, missing, ledger)
    subgroups = [(column, with_cuts(column, rule, chosen.rows.ravel())) for column, rule in inputs.subgroups]
    inputs = replace(inputs, treatment=(inputs.treatment[0], chosen.rule), subgroups=subgroups)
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
    known = Known(cohort.treatment, cohort.outcome, cohort.dose, cohort.follow_up, groups, cohort.weights, cohort.ids)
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
        raw_fingerprints={name: part.raw_digest for name, part in built.parts.items() if part.raw_digest}
        | untransformed_fingerprints(inputs, chosen.rows.ravel()),
        preprocessing=built.preprocessing,
    )
    cohort = _annotated(cohort, inputs, built, n, ledger)
    first = cohort.take(np.arange(n)) if copies > 1 else cohort
    notices = [*ledger.notices, *suspicions(first, inputs.on(chosen.rows[0]))]
    cohort = built.completed(replace(cohort, notices=tuple(dict.fromkeys(notices))))
    if copies == 1:
        return with_survivor_weights(cohort)
    completed = tuple(cohort.take(rows) for rows in np.arange(copies * n).reshape(copies, n))
    return with_survivor_weights(replace(completed[0], imputations=completed))
