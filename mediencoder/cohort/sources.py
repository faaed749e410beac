"""The files that a config names, opened, joined by id and cut into pieces."""

from dataclasses import replace

import numpy as np

from mediencoder.cohort.join import Joined, check_unique, join, own_ids
from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.pieces import NARROW, Piece
from mediencoder.cohort.roles.column import Column
from mediencoder.config.data import Data
from mediencoder.config.files import Reading, Source
from mediencoder.errors import InputError
from mediencoder.io.formats import read_table
from mediencoder.io.table import Table
from mediencoder.phrases import counted, some

_TOTALS = ("total", "totals", "grand total")


class Files:
    """The table and the further files, each read once and paired with the table's rows."""

    def __init__(self, data: Data) -> None:
        self.data = data
        single = [data.id, data.treatment.column, data.outcome.column, data.clusters, data.weights]
        self.table = read_table(data.table, [*filter(None, single), *data.categorical], annotations=True)
        if not self.table.named:
            raise InputError(f"{self.table.source} has no column names, so it can't be `table`. Use a CSV file.")
        self.ids, self.id_column = own_ids(self.table, data.id)
        self.rows = np.arange(len(self.table))
        numbers = (self.rows + 1).astype(str).astype(object)
        self.ledger = Ledger.opened(
            numbers if self.ids is None else np.where(self.ids == "", "row " + numbers, self.ids)
        )
        self.ledger.notices += self.table.notices
        if self.ids is not None:
            check_unique(self.ids, self.table.source)
            self.ledger.drop_rows(self.ids == "", "without an id")
        if any(cells[-1].casefold() in _TOTALS and cells[-1] not in cells[:-1] for cells in self.table.text.values()):
            self.ledger.drop_rows(self.rows == self.rows[-1], "named as a total")
        self._opened: dict[Source, Joined] = {}

    def open(self, source: Source) -> Joined:
        """The table that holds a source's columns, its row for each subject, and its id column."""
        is_table = source.file == self.data.table.file and not str(source.file).lower().endswith(".h5ad")
        same_reading = all(
            getattr(source, key) in (None, (), getattr(self.data.table, key)) for key in Reading.model_fields
        )
        if source.file is None or (is_table and same_reading and self.table.labels is None):
            return Joined(self.table, self.rows, self.id_column)
        key = source.model_copy(update={"columns": (), "exclude": (), "transform": None})
        if key not in self._opened:
            self._opened[key] = self._join(source)
        return self._opened[key]

    def _join(self, source: Source) -> Joined:
        read = read_table(source, [*filter(None, [source.id or self.data.id]), *self.data.categorical])
        joined = join(read, source, self.table, self.ids, self.data.id)
        table, rows, extra, hint = joined.table, joined.rows, joined.extra, joined.hint
        self.ledger.notices += read.notices
        lost = (rows < 0) & self.ledger.kept
        if min(lost.sum(), len(extra)) > (rows >= 0).sum():
            raise InputError(
                f"Most ids don't match: {self.table.source} and {table.source} share {(rows >= 0).sum():,}. Only the "
                f"first has {some(self.ledger.ids[lost], 3)}, and only the second {some(extra, 3)}.{hint} "
                "Spell the ids alike in both, or remove the rows that don't belong."
            )
        self.ledger.drop_rows(lost, f"not found in {table.source}", hint)
        if extra:
            self.ledger.count("only_in_file", table.source, len(extra))
            self.ledger.warn(
                "rows_dropped",
                f"Left out {counted(len(extra), 'subject')} found in {table.source} but not in {self.table.source}: "
                f"{some(sorted(extra))}.",
            )
        return joined

    def column(self, name: str, key: str) -> Column:
        return Column(self.table, self.table.position(name, key), self.rows)

    def _measurements(self, table: Table, columns: list[int], key: str) -> list[int]:
        """A whole file's columns without a spreadsheet's totals, nor, among mediators, its columns of remarks."""
        totals = [j for j in {*columns[:1], *columns[-1:]} if table.names[j].casefold() in _TOTALS]
        remarks = [
            j
            for j in sorted(table.stray.keys() & set(columns) if key == "mediators" else ())
            if table.stray[j][1][:1].isalpha() and np.isnan(table.values[:, j]).all()
        ]
        remarks = [j for j in remarks if table.names[j] not in self.data.categorical]
        for left_out, reason in ((totals, "named as a total"), (remarks, "with text and no number")):
            self.ledger.drop_columns([table.names[j] for j in left_out], key, table.source, reason)
        return [j for j in columns if j not in totals + remarks] if totals or remarks else columns

    def piece(self, source: Source, key: str) -> Piece:
        """The columns that a source names."""
        opened = self.open(source)
        table, rows, id_column = opened.table, opened.rows, opened.id_column
        if source.columns:
            for name in source.columns if table is not self.table else ():
                if table.find(name) is None and self.table.find(name) is not None:
                    raise InputError(
                        f"{table.source} has no column {name!r}: beside `file`, `columns` picks from that file. "
                        f"To take the table's too, write `{key}: [{name}, {{file: ...}}]`."
                    )
            found = [table.matching(pattern, key) for pattern in source.columns]
            columns = [j for matches in found for j in matches if j != id_column or len(matches) == 1]
        else:
            columns = [j for j, name in enumerate(table.names) if name and j != id_column]
            for j in (j for j, name in enumerate(table.names) if not name and j != id_column):
                if j and j not in table.stray and not np.isnan(table.values[rows, j]).all():
                    raise InputError(f"{table.source}: feature {j + 1} has values but no name. Name it or delete it.")
        excluded = {j for pattern in source.exclude for j in table.matching(pattern, "exclude")}
        columns = [j for j in dict.fromkeys(columns) if j not in excluded]
        if not source.columns:
            columns = self._measurements(table, columns, key)
        if not columns:
            raise InputError(f"`{key}` selects no column of {table.source}. Check its `columns` and `separator`.")
        declared = frozenset(j for j in map(table.find, self.data.categorical) if j is not None)
        return Piece(table, rows, np.array(columns, np.intp), source.transform, declared)


def merged(pieces: list[Piece]) -> list[Piece]:
    """Neighbouring pieces of one table as one, with each column once."""
    result: list[Piece] = []
    for piece in pieces:
        for earlier in result:
            if earlier.table is piece.table:
                repeated = np.isin(piece.columns, earlier.columns)
                if repeated.any() and earlier.transform != piece.transform:
                    where = piece.table.where(piece.columns[repeated][0])
                    raise InputError(f"{where} is listed twice, with different transforms. Keep one.")
                piece = replace(piece, columns=piece.columns[~repeated])
        if result and result[-1].table is piece.table and result[-1].transform == piece.transform != "clr":
            result[-1] = replace(piece, columns=np.concatenate([result[-1].columns, piece.columns]))
        elif len(piece.columns):
            result.append(piece)
    return result


def split_covariates(files: Files, data: Data) -> tuple[list[Piece], list[Piece]]:
    """The covariates that may be compressed, and those that are adjusted for exactly."""
    listed = [files.piece(source, "covariates") for source in data.covariates]
    small = [piece.table is files.table and len(piece.columns) <= NARROW for piece in listed]
    beside_wide = (
        sum(len(piece.columns) for piece in listed) > NARROW
        and not all(small)
        and sum(len(piece.columns) for piece, is_small in zip(listed, small, strict=True) if is_small) <= 2 * NARROW
    )
    named = files.piece(Source(columns=data.exact), "exact") if data.exact else None
    moved = named.columns if named else np.empty(0, np.intp)
    covariates, exact, seen = [], [], [np.empty(0, np.intp)]
    if beside_wide:
        moved = np.concatenate([moved, *(p.columns for p, is_small in zip(listed, small, strict=True) if is_small)])
    for piece in listed:
        is_exact = np.isin(piece.columns, moved) & (piece.table is files.table)
        covariates.append(replace(piece, columns=piece.columns[~is_exact]))
        exact.append(replace(piece, columns=piece.columns[is_exact]))
        seen.append(piece.columns[is_exact])
    if named:
        exact.append(replace(named, columns=named.columns[~np.isin(named.columns, np.concatenate(seen))]))
    return merged(covariates), merged(exact)
