"""From pieces to the covariate, exact and mediator blocks."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix import terms
from mediencoder.cohort.matrix.block import Block
from mediencoder.cohort.matrix.cleaning import Cleaned, clean
from mediencoder.cohort.matrix.panel import SLAB_CELLS, Panel, SideBySide, mapped_file
from mediencoder.cohort.matrix.pieces import NARROW, Piece
from mediencoder.cohort.matrix.preprocessing import recorded
from mediencoder.cohort.missing.imputation import impute
from mediencoder.config.data import Expand
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError
from mediencoder.io.limits import check_memory
from mediencoder.phrases import counted, some

COPY_CELLS = 2**25
"""A block up to this size is held cleaned in memory; a larger one is cleaned as it is read."""


def _block(panels: list[Panel], names: list[str], n: int) -> Block:
    panels = [panel for panel in panels if panel.shape[1]]
    if not panels:
        return Block.of(np.empty((n, 0)))
    lazy = Block(SideBySide(tuple(panels)), names)
    on_disk = any(mapped_file(panel.values) is not None for panel in panels)
    costly = any(panel.transform.name or panel.fills is not None for panel in panels)
    if n * len(names) > (SLAB_CELLS if on_disk else 8 * COPY_CELLS if costly else COPY_CELLS):
        return lazy
    check_memory(4 * n * len(names), "The cleaned block")
    values = np.empty((n, len(names)), np.float32)
    for slab in lazy.slabs():
        values[:, slab] = lazy.columns(slab)
    return Block(values, names)


def _names(parts: list[Cleaned]) -> list[str]:
    """The block's column names. One that occurs in several files is prefixed with its file's."""
    names = [name for part in parts for name in part.kept.names]
    if len(parts) < 2 or len(set(names)) == len(names):
        return names
    times = Counter(names)
    stems = [Path(part.kept.source).name.split(".")[0] for part in parts]
    stems = [stem if stems.count(stem) == 1 else f"{stem}{i + 1}" for i, stem in enumerate(stems)]
    return [
        name if times[name] == 1 else f"{stem}:{name}"
        for stem, part in zip(stems, parts, strict=True)
        for name in part.kept.names
    ]


def _record(role: str, parts: list[Cleaned], n: int, ledger: Ledger) -> None:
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
        ledger.count("values_drawn", role, total)
        ledger.warn(
            "values_imputed",
            f"Imputed {counted(total, 'missing value')} in {counted(len(incomplete), 'column')} of the "
            f"{'exact covariates' if role == 'exact' else role} (most in {worst!r}: {incomplete[worst] / n:.1%}), "
            "assuming that they are missing at random. The intervals allow only roughly for imputing; "
            "change `missing.seed` to see how much it matters.",
        )


@dataclass
class _Draft:
    """The blocks' panels and names, while made columns are added to them."""

    n: int
    panels: dict[str, list[Panel]]
    names: dict[str, list[str]]
    preprocessing: dict[str, Any]
    ledger: Ledger

    def _add(self, role: str, columns: np.ndarray, labels: list[str], noun: str, description: str) -> None:
        self.panels[role].append(Panel(columns.astype(np.float32), np.arange(self.n), np.arange(len(labels))))
        self.names[role] += labels
        self.ledger.counts["read_as"][role][counted(len(labels), noun)] = description

    def expand(self, expand: Expand) -> None:
        names = self.names["covariates"]
        if not 1 <= len(names) <= 4 * NARROW:
            raise InputError(
                f"`expand` applies to 1 to {4 * NARROW} covariates, and there are {len(names):,}. Remove it."
            )
        values = _block(self.panels["covariates"], names, self.n).columns().astype(float)
        made, labels, self.preprocessing["covariates"]["expansion"] = terms.expansion(values, names, expand)
        self._add("covariates", made, labels, "added term", "powers and interactions")

    def mark_missing(self, role: str, parts: list[Cleaned], arms: np.ndarray, outcome: np.ndarray) -> None:
        marks, labels, origins = terms.indicators(parts)
        if not labels:
            return
        # Indicators must not be what tips a narrow block into being compressed.
        target = "exact" if len(self.names[role]) <= NARROW < len(self.names[role]) + len(labels) else role
        self._add(target, np.column_stack(marks), labels, "added indicator", f"of missingness: {some(labels)}")
        if target == role:
            self.preprocessing[role]["indicators"] = [list(origin) for origin in origins]
        if abs(terms.link_with_outcome(marks, arms, outcome)) > 3:
            self.ledger.warn(
                "missingness_predicts_outcome",
                "Whether covariates are missing predicts the outcome. If they went missing at baseline, adjusting "
                "for that is right. If the outcome could have caused it, the indicators of missingness weaken "
                "every effect: set `missing: {indicators: false}`.",
            )


def build_blocks(
    pieces: dict[str, list[Piece]],
    arms: np.ndarray,
    outcome: np.ndarray,
    missing: Missing,
    expand: Expand,
    ledger: Ledger,
) -> tuple[dict[str, Block], dict[str, Any], dict[str, Cleaned]]:
    """The blocks `covariates`, `exact` and `mediators`, their preprocessing, and each cleaned piece by name."""
    n = len(arms)
    parts = {role: [clean(piece, role, missing, ledger) for piece in listed] for role, listed in pieces.items()}
    if not any(part.keep.any() for part in parts["mediators"]):
        reasons = " ".join(notice.message for notice in ledger.notices if notice.code == "columns_dropped")
        raise InputError(f"No mediator is left to analyse. {reasons} Name mediators that vary and are mostly measured.")
    filled = iter(impute([part for role in parts for part in parts[role]], arms, outcome, missing.seed))
    panels = {role: [next(filled) for _ in parts[role]] for role in parts}
    names = {role: _names(parts[role]) for role in parts}
    preprocessing: dict[str, Any] = {role: {"pieces": [recorded(part) for part in parts[role]]} for role in parts}
    for role in parts:
        _record(role, parts[role], n, ledger)

    draft = _Draft(n, panels, names, preprocessing, ledger)
    if expand != Expand():
        draft.expand(expand)
    for role in ("covariates", "exact") if missing.indicators else ():
        if sum(len(part.piece.columns) for part in parts[role]) <= 2 * NARROW:
            draft.mark_missing(role, parts[role], arms, outcome)
    named = {
        role if len(parts[role]) == 1 else f"{role} {i + 1}": part
        for role in parts
        for i, part in enumerate(parts[role])
    }
    return {role: _block(panels[role], names[role], n) for role in parts}, preprocessing, named
