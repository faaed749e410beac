"""Saying how a block's columns were read, and how many of their values were imputed."""

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.cleaning import Cleaned
from mediencoder.cohort.matrix.pieces import NARROW
from mediencoder.wording.phrases import counted, some

THINNING = 0.025
"""The share of a wide block's values whose imputation visibly shrinks an indirect effect."""


def tally(role: str, parts: list[Cleaned], n: int, copies: int, ledger: Ledger) -> None:
    """Count the block's imputed values, and say how each column of a narrow piece was read."""
    incomplete: dict[str, int] = {}
    read_as = ledger.counts["read_as"].setdefault(role, {})
    for part in parts:
        kept, piece = part.kept, part.piece
        number = f"number, {piece.transform}" if piece.transform else "number"
        if len(piece.columns) > NARROW:
            read_as[f"{counted(len(np.unique(kept.origin)), 'column')} of {kept.source}"] = number
        for j in np.flatnonzero((kept.level <= 1) & ((part.absent > 0) | (len(piece.columns) <= NARROW))).tolist():
            name, levels = piece.table.names[piece.columns[kept.origin[j]]], kept.levels.get(kept.origin[j])
            if part.absent[j]:
                incomplete[name] = incomplete.get(name, 0) + int(part.absent[j])
            if len(piece.columns) <= NARROW:
                how = f"{len(levels)} levels: {some(levels, 8)}" if levels else number
                read_as[name] = how + (f"; {part.absent[j]:,} missing" if part.absent[j] else "")
    if mostly := [name for name, count in incomplete.items() if count > n / 2]:
        ledger.warn(
            "mostly_missing",
            f"More than half the values of {some(mostly)} are missing, so the adjustment for them rests on imputation.",
        )
    if total := sum(incomplete.values()):
        worst = max(incomplete, key=incomplete.__getitem__)
        ledger.count("values_imputed", role, total)
        allowance = (
            f"They were drawn {copies} times, and the intervals allow for the differences."
            if copies > 1
            else "They were drawn once, and the intervals don't allow for that; `missing: {imputations: 5}` would."
        )
        ledger.warn(
            "values_imputed",
            f"Imputed {counted(total, 'missing value')} in {counted(len(incomplete), 'column')} of the "
            f"{'exact covariates' if role == 'exact' else role} (most in {worst!r}: {incomplete[worst] / n:.1%}), "
            f"assuming that they are missing at random. {allowance}",
        )
    thinned = (len(part.absent) > 2 * NARROW and part.absent.mean() >= THINNING * n for part in parts)
    if role == "mediators" and any(thinned):
        ledger.warn(
            "mostly_missing",
            f"{total / n / sum(len(part.absent) for part in parts):.1%} of the mediators' values were imputed. Imputed "
            "cells keep only part of an effect that is spread thinly over many columns, so such an indirect effect is "
            "understated, by about the share of values missing. Its interval won't show that.",
        )
