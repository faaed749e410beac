"""Cleaning a piece once, however many analyses read it on the same rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.cleaning import Cleaned, clean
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


def clean_once(piece: Piece, role: str, missing: Missing, ledger: Ledger) -> Cleaned:
    """What `clean` gives and records."""
    memory = _memory.get()
    if memory is None or len(piece.columns) <= NARROW:
        return clean(piece, role, missing, ledger)
    # An entry keeps its table's values alive, so no other array can come to have their id.
    place = id(piece.table.values), piece.rows.tobytes(), piece.columns.tobytes()
    key = *place, piece.transform, piece.categorical, piece.layer, role, missing
    if key not in memory:
        own = Ledger.opened(ledger.ids)
        memory[key] = clean(piece, role, missing, own), own
    cleaned, own = memory[key]
    ledger.notices += own.notices
    for section, entries in own.counts.items():
        for name, number in entries.items():
            ledger.count(section, name, number)
    return replace(cleaned, piece=piece)
