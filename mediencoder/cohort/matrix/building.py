"""From pieces to the covariate, exact and mediator blocks."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix import terms
from mediencoder.cohort.matrix.block import Block
from mediencoder.cohort.matrix.cleaning import Cleaned
from mediencoder.cohort.matrix.gaps import telling_gaps
from mediencoder.cohort.matrix.panel import SLAB_CELLS, Panel, SideBySide, mapped_file, slabs
from mediencoder.cohort.matrix.pieces import NARROW, Piece
from mediencoder.cohort.matrix.preprocessing import recorded
from mediencoder.cohort.matrix.remembered import clean_once
from mediencoder.cohort.matrix.scale import scale_notice
from mediencoder.cohort.matrix.tally import tally
from mediencoder.cohort.matrix.wild import wild_cells
from mediencoder.cohort.missing.imputation import impute
from mediencoder.cohort.missing.known import Known
from mediencoder.config.data import Expand
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError
from mediencoder.io.limits import check_memory
from mediencoder.wording.phrases import counted, some

COPY_CELLS = 2**25
"""A block up to this size is held cleaned in memory; a larger one is cleaned as it is read."""


def _held(source: SideBySide) -> np.ndarray:
    n, width = source.shape
    check_memory(4 * n * width, "The cleaned block")
    values = np.empty((n, width), np.float32)
    for slab in slabs(n, width):
        values[:, slab] = source.read(slab)
    return values


def _block(panels: list[Panel], names: list[str], n: int) -> Block:
    panels = [panel for panel in panels if panel.shape[1]]
    if not panels:
        return Block.of(np.empty((n, 0)))
    lazy = SideBySide(tuple(panels))
    on_disk = any(mapped_file(panel.values) is not None for panel in panels)
    costly = any(panel.transform.name or panel.fills is not None for panel in panels)
    if n * len(names) > (SLAB_CELLS if on_disk else 8 * COPY_CELLS if costly else COPY_CELLS):
        return Block(lazy, names)
    return Block(_held(lazy), names)


def _block_per_copy(copies: list[list[Panel]], names: list[str], n: int) -> list[Block]:
    """The block in each completed copy. After the first they are views, which hold only their imputed values."""
    first = _block(copies[0], names, n)
    if len(copies) == 1 or all(panel.fills is None for panel in copies[0]):
        return [first] * len(copies)
    views = []
    for versions in zip(*copies, strict=True):
        panel = versions[0]
        if not panel.shape[1]:
            continue
        if isinstance(first.source, np.ndarray) and all(other.values is panel.values for other in versions):
            # Cleaned once, so that no copy repeats a transform or carries the rest of its table to a worker.
            shared = Panel.of(_held(SideBySide((replace(panel, fills=None),))))
            versions = tuple(replace(shared, fills=own.fills, fill_starts=own.fill_starts) for own in versions)
        views.append(versions[1:])
    return [first, *(Block(SideBySide(panels), names) for panels in zip(*views, strict=True))]


def _names(parts: list[Cleaned]) -> list[str]:
    """The block's column names. One that occurs in several files is prefixed with its layer's or file's."""
    names = [name for part in parts for name in part.kept.names]
    if len(parts) < 2 or len(set(names)) == len(names):
        return names
    times = Counter(names)
    stems = [part.piece.layer or Path(part.kept.source).name.split(".")[0] for part in parts]
    stems = [stem if stems.count(stem) == 1 else f"{stem}{i + 1}" for i, stem in enumerate(stems)]
    return [
        name if times[name] == 1 else f"{stem}:{name}"
        for stem, part in zip(stems, parts, strict=True)
        for name in part.kept.names
    ]


@dataclass
class _Draft:
    """The blocks' panels in each completed copy and their names, while made columns are added to them."""

    n: int
    copies: list[dict[str, list[Panel]]]
    names: dict[str, list[str]]
    preprocessing: dict[str, Any]
    ledger: Ledger

    def _add(self, role: str, added: list[Panel], labels: list[str], noun: str, description: str) -> None:
        for panels, panel in zip(self.copies, added, strict=True):
            panels[role].append(panel)
        self.names[role] += labels
        self.ledger.counts["read_as"][role][counted(len(labels), noun)] = description

    def expand(self, expand: Expand) -> None:
        names = self.names["covariates"]
        if not 1 <= len(names) <= 4 * NARROW:
            raise InputError(
                f"`expand` applies to 1 to {4 * NARROW} covariates, and there are {len(names):,}. Remove it."
            )
        copies = (_block(panels["covariates"], names, self.n).columns().astype(float) for panels in self.copies)
        made, labels, rule = terms.expansion(next(copies), names, expand)
        self.preprocessing["covariates"]["expansion"] = rule
        others = (terms.products((values - rule["centre"]) / rule["spread"], rule["factors"]) for values in copies)
        self._add(
            "covariates", [Panel.of(made), *map(Panel.of, others)], labels, "added term", "powers and interactions"
        )

    def mark_missing(self, role: str, parts: list[Cleaned], known: Known) -> None:
        marks, labels, origins = terms.indicators(parts)
        if not labels:
            return
        # Indicators must not be what tips a narrow block into being compressed.
        target = "exact" if len(self.names[role]) <= NARROW < len(self.names[role]) + len(labels) else role
        added = [Panel.of(np.column_stack(marks))] * len(self.copies)
        self._add(target, added, labels, "added indicator", f"of missingness: {some(labels)}")
        if target == role:
            self.preprocessing[role]["indicators"] = [list(origin) for origin in origins]
        if abs(terms.link_with_outcome(marks, known.arms, known.outcome)) > 3:
            self.ledger.warn(
                "missingness_predicts_outcome",
                "Whether covariates are missing predicts the outcome. If they went missing at baseline, adjusting "
                "for that is right. If the outcome could have caused it, the indicators of missingness weaken "
                "every effect: set `missing: {indicators: false}`.",
            )


@dataclass(frozen=True)
class Matrices:
    """The blocks `covariates`, `exact` and `mediators`, and how they were made."""

    blocks: dict[str, Block]
    preprocessing: dict[str, Any]
    parts: dict[str, Cleaned]
    """Each cleaned piece, by name."""
    layers: dict[str, slice]
    """Each layer's columns among the mediators."""
    others: list[dict[str, Block]]
    """The blocks of every completed copy after the first."""

    def completed(self, cohort: Cohort) -> Cohort:
        """The cohort that holds `blocks`, with its layers and its imputations."""

        def layered(copy: Cohort) -> Cohort:
            return replace(copy, layers={name: copy.mediators.part(span) for name, span in self.layers.items()})

        def other(blocks: dict[str, Block]) -> Cohort:
            exact, width = cohort.exact, blocks["exact"].shape[1]
            if exact is not None and width:  # columns may have been added to it since, for subgroups
                values = np.hstack([blocks["exact"].columns(), exact.columns(slice(width, None))])
                exact = Block.of(values, exact.names)
            return layered(replace(cohort, covariates=blocks["covariates"], mediators=blocks["mediators"], exact=exact))

        first = layered(cohort) if self.layers else cohort
        return replace(first, imputations=(first, *map(other, self.others))) if self.others else first


def _layer_spans(mediators: list[Cleaned], ledger: Ledger) -> dict[str, slice]:
    """The columns of each named layer. A layer, or a block without layers, in which none is left is refused."""
    spans: dict[str | None, slice] = {}
    stop = 0
    for part in mediators:
        start = spans[part.piece.layer].start if part.piece.layer in spans else stop
        stop += len(part.kept.names)
        spans[part.piece.layer] = slice(start, stop)
    for name, span in (spans or {None: slice(0, 0)}).items():
        if span.start == span.stop:
            reasons = " ".join(notice.message for notice in ledger.notices if notice.code == "columns_dropped")
            raise InputError(
                f"No mediator is left to analyse{'' if name is None else f' in the layer {name!r}'}. {reasons} "
                "Name mediators that vary and are mostly measured, or raise `missing.max_share`."
            )
    return {name: span for name, span in spans.items() if name is not None}


def build_matrices(
    pieces: dict[str, list[Piece]], known: Known, missing: Missing, expand: Expand, ledger: Ledger
) -> Matrices:
    """Clean, check and impute the pieces of each block. The pieces of a layer must be neighbours."""
    n = len(known.arms)
    parts = {role: [clean_once(piece, role, missing, ledger) for piece in listed] for role, listed in pieces.items()}
    layers = _layer_spans(parts["mediators"], ledger)
    for role in parts:
        ledger.notices += filter(None, (scale_notice(part, role, known.exposure) for part in parts[role]))
        ledger.notices += (notice for part in parts[role] for notice in wild_cells(part, role, known))
    ledger.notices += (notice for part in parts["mediators"] for notice in telling_gaps(part, known, missing))
    filled = map(iter, impute([part for role in parts for part in parts[role]], known, missing))
    copies = [{role: [next(panels) for _ in parts[role]] for role in parts} for panels in filled]
    names = {role: _names(parts[role]) for role in parts}
    preprocessing: dict[str, Any] = {role: {"pieces": [recorded(part) for part in parts[role]]} for role in parts}
    for role in parts:
        tally(role, parts[role], n, len(copies), ledger)

    draft = _Draft(n, copies, names, preprocessing, ledger)
    if expand != Expand():
        draft.expand(expand)
    for role in ("covariates", "exact") if missing.indicators else ():
        if sum(len(part.piece.columns) for part in parts[role]) <= 2 * NARROW:
            draft.mark_missing(role, parts[role], known)
    named = {
        role if len(parts[role]) == 1 else f"{role} {i + 1}": part
        for role in parts
        for i, part in enumerate(parts[role])
    }
    versions = [_block_per_copy([panels[role] for panels in copies], names[role], n) for role in parts]
    first, *others = (dict(zip(parts, blocks, strict=True)) for blocks in zip(*versions, strict=True))
    return Matrices(first, preprocessing, named, layers, others)
