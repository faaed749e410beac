"""Cleaning a piece once, however many analyses read it on the same rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.cleaning import Cleaned, clean
from mediencoder.cohort.matrix.panel import Panel
from mediencoder.cohort.matrix.pieces import NARROW, Piece
from mediencoder.config.missing import Missing

Memory = dict[object, tuple[Cleaned, Ledger]]
"""Each cleaned piece, with what its cleaning put on record."""
_memory: ContextVar[Memory | None] = ContextVar("cleaned", default=None)


@contextmanager
def remembering(memory: Memory) -> Iterator[None]:
    """Within this block, wide pieces are looked up in `memory` and added to it. Their tables must not change."""
    token = _memory.set(memory)
    try:
        yield
    finally:
        _memory.reset(token)


def _same_cells(one: Piece, other: Piece) -> bool:
    """For pieces with the same rows and columns. Each analysis has its own copy of the main table, and may blank it."""
    if one.table.values is other.table.values:
        return True
    tables = one.table, other.table
    words = {j for table in tables for j in (*table.stray, *table.factors)} | one.categorical
    if one.table.names != other.table.names or np.isin(one.columns, list(words)).any():
        return False
    first, second = (Panel(table.values, one.rows, one.columns) for table in tables)
    return all(np.array_equal(first.raw(slab), second.raw(slab), equal_nan=True) for slab in first.slabs())


def copied_bytes(memory: Memory) -> int:
    """The size of the tables that `memory` keeps alive, beyond one for each file."""
    tables = {id(cleaned.piece.table.values): cleaned.piece.table for cleaned, _ in memory.values()}.values()
    once = {table.source: table.values.nbytes for table in tables}
    return sum(table.values.nbytes for table in tables) - sum(once.values())


def clean_once(piece: Piece, role: str, missing: Missing, ledger: Ledger) -> Cleaned:
    """What `clean` gives and records."""
    memory = _memory.get()
    if memory is None or len(piece.columns) <= NARROW:
        return clean(piece, role, missing, ledger)
    place = piece.table.source, piece.rows.tobytes(), piece.columns.tobytes()
    key = *place, piece.transform, piece.categorical, piece.layer, role, missing
    if key not in memory or not _same_cells(memory[key][0].piece, piece):
        own = Ledger.opened(ledger.ids)
        memory[key] = clean(piece, role, missing, own), own
    cleaned, own = memory[key]
    ledger.notices += own.notices
    for section, entries in own.counts.items():
        for name, number in entries.items():
            ledger.count(section, name, number)
    return replace(cleaned, piece=piece)
