"""Reading matched sets, and leaving out what can't be compared within them."""

from dataclasses import replace

import numpy as np
from scipy.special import bdtrc

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.panel import slabs
from mediencoder.cohort.matrix.pieces import Piece
from mediencoder.cohort.roles.column import ABSENT, Column
from mediencoder.cohort.roles.design import named, read_labels
from mediencoder.errors import InputError
from mediencoder.wording.phrases import counted, some


def varies(values: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """Whether the known values differ within each set, in the order of the set numbers: (sets, ...)."""
    order = np.argsort(sets, kind="stable")
    starts = np.flatnonzero(np.diff(sets[order], prepend=-1))
    return np.fmin.reduceat(values[order], starts) < np.fmax.reduceat(values[order], starts)


def _refuse_matching_on_outcome(outcome: np.ndarray, sets: np.ndarray, where: str) -> None:
    sizes = np.bincount(sets)
    if not np.isin(outcome, (0, 1)).all() or not (sizes > 1).any():
        return
    risk, sizes = outcome[sizes[sets] > 1].mean(), sizes[sizes > 1]
    mixed, by_chance = int(varies(outcome, sets).sum()), np.mean(1 - risk**sizes - (1 - risk) ** sizes)
    if mixed >= 0.95 * len(sizes) and bdtrc(mixed - 1, len(sizes), by_chance) < 1e-3:
        raise InputError(
            f"{mixed:,} of the {len(sizes):,} sets in {where} hold both a case and a control, so they seem matched on "
            "the outcome. `matched` is for twins, siblings and crossovers: within sets chosen by their outcome, a "
            "difference in risk describes no population. Use conditional logistic regression for odds ratios."
        )


def keep_informative(
    columns: list[Column], rows: np.ndarray, exposure: np.ndarray, outcome: np.ndarray, ledger: Ledger
) -> None:
    """Drop the sets whose exposure doesn't vary. `rows` is (copies, subjects); the other arrays cover every row."""
    sets, where = read_labels(columns, rows[0], "matched set"), named(columns)
    _refuse_matching_on_outcome(outcome[rows[0]], sets, where)
    informative = varies(exposure[rows].T, sets).max(axis=1)
    if informative.sum() < 2:
        alone = " Every row is a set of its own." if sets.max() + 1 == len(sets) else ""
        raise InputError(
            f"The treatment varies within {'only one' if informative.any() else 'none'} of the sets in {where}, so "
            f"there is nothing to compare.{alone} If whole sets share a treatment, name them under `clusters` in "
            "place of `matched`."
        )
    idle = np.zeros(len(ledger.ids), bool)
    idle[rows[:, ~informative[sets]]] = True
    ledger.drop_rows(idle, "in sets whose treatment doesn't vary")
    if not varies(outcome[rows].T, sets)[informative].any():
        raise InputError(
            f"The outcome varies within none of the sets in {where} whose treatment does, so there is nothing to "
            "compare. Give each row its own outcome, or check that `matched` names the right column."
        )
    ledger.counts["matched_sets"] = {"read": len(informative), "used": int(informative.sum())}
    ledger.warn(
        "within_sets",
        f"The effects are estimated within the sets of {where}, and hold for the {informative.sum():,} of "
        f"{len(informative):,} sets whose treatment varies. They assume that each set's own part is additive: it "
        "moves the level of the outcome and of the mediators, and not the size of an effect.",
    )


def check_nested(sets: np.ndarray, clusters: np.ndarray, matched: list[Column], grouped: list[Column]) -> None:
    """Refuse sets that cross clusters."""
    if crossing := int(varies(clusters, sets).sum()):
        raise InputError(
            f"{counted(crossing, 'set')} of {named(matched)} {'lies' if crossing == 1 else 'lie'} in several clusters "
            f"of {named(grouped)}, so folds can't keep both whole. Remove `clusters`, or, if sets are numbered within "
            "clusters, list both columns under `matched`."
        )


def _varying(piece: Piece, sets: np.ndarray) -> np.ndarray:
    table, found = piece.table, np.zeros(len(piece.columns), bool)
    for slab in slabs(len(piece.rows), len(piece.columns)):
        found[slab] = varies(table.values[np.ix_(piece.rows, piece.columns[slab])], sets).any(axis=0)
    for i in np.flatnonzero(np.isin(piece.columns, list(table.stray))):
        # Text among numbers stays, to be refused where the block is read.
        found[i] = True
        if (j := int(piece.columns[i])) in table.text:
            codes = Column(table, j, piece.rows).levels()[0]
            found[i] = varies(np.where(codes == ABSENT, np.nan, codes), sets).any()
    return found


def within_sets(pieces: dict[str, list[Piece]], sets: np.ndarray, ledger: Ledger) -> dict[str, list[Piece]]:
    """The pieces without the columns that are constant within every set, which the sets already adjust for."""
    kept: dict[str, list[Piece]] = {role: [] for role in pieces}
    for role, listed in pieces.items():
        for piece in listed:
            keep = _varying(piece, sets)
            if piece.transform == "clr":  # a constant part still varies relative to the whole
                keep[:] = keep.any()
            constant = [piece.table.names[j] for j in piece.columns[~keep]]
            ledger.drop_columns(constant, role, piece.table.source, "with one value within each matched set")
            kept[role] += [replace(piece, columns=piece.columns[keep])] if keep.any() else []
    if lost := {piece.layer for piece in pieces["mediators"]} - {piece.layer for piece in kept["mediators"]}:
        of_layer = f" of the layer {some(sorted(map(str, lost)))}" if all(lost) else ""
        raise InputError(
            f"No mediator{of_layer} varies within a matched set, so none can carry an effect within sets. Give each "
            "row its own measurements."
        )
    return kept
