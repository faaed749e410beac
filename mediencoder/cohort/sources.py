"""The files that a config names, opened, joined by id and cut into pieces."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mediencoder.cohort.blanks import blank_columns, blank_last_row, with_blank_row
from mediencoder.cohort.join import Joined, check_unique, own_ids, read_joined
from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.pieces import NARROW, Piece
from mediencoder.cohort.measurements.class_codes import beside_shares, coded_classes
from mediencoder.cohort.measurements.events import one_row_each, record_column
from mediencoder.cohort.measurements.sifting import IN_A_FILE, TOTALS, is_kept, sifted
from mediencoder.cohort.roles.column import Column
from mediencoder.config.data import Data
from mediencoder.config.files import Reading, Source
from mediencoder.errors import InputError
from mediencoder.io.formats import read_table
from mediencoder.io.table import Table
from mediencoder.wording.phrases import counted, some

_REMARK = re.compile(r"[^\W\d_]|\d{1,4}([-/.])\d\d?\1\d|\d\d?:\d\d|\d{4,}[-_]\w")
"""How a word, a date, a time or a bar code starts. Other text may be a number that couldn't be read."""


class Files:
    """The table and the further files, each read once and paired with the table's rows."""

    def __init__(
        self, data: Data, table: Table | None = None, read: Callable[..., Joined] = read_joined, unique_ids: bool = True
    ) -> None:
        """`table` and `read` may hand over what was read before. Without `unique_ids` the caller checks them."""
        self.data, self._read = data, read
        self.table = read_table(data.table, data.label_columns, annotations=True) if table is None else table
        if not self.table.named:
            raise InputError(f"{self.table.source} has no column names, so it can't be `table`. Use a CSV file.")
        by_row = data.clusters or data.matched
        self.ids, self.id_column = own_ids(self.table, data.id or (None if by_row else record_column(self.table)))
        if self.ids is not None and not data.imputations:
            table, ids = one_row_each(self.table, self.ids)
            # Rows that `where` chooses among, or that each have a time, stay apart.
            telling = filter(None, [*(data.where or ()), data.outcome.time])
            if unique_ids or table.unusable.keys().isdisjoint(map(table.find, telling)):
                self.table, self.ids = table, ids
        self.rows = np.arange(len(self.table))
        numbers = (self.rows + 1).astype(str).astype(object)
        self.ledger = Ledger.opened(
            numbers if self.ids is None else np.where(self.ids == "", "row " + numbers, self.ids)
        )
        self.ledger.notices += self.table.notices
        if self.ids is not None:
            if unique_ids and not data.imputations:  # each imputed copy repeats the ids
                check_unique(self.ids, self.table.source)
            self.ledger.drop_rows(self.ids == "", "without an id")
        if any(cells[-1].casefold() in TOTALS and cells[-1] not in cells[:-1] for cells in self.table.text.values()):
            self.ledger.drop_rows(self.rows == self.rows[-1], "named as a total")
            blank_last_row(self.table)
        if not self.ledger.kept.all():  # such as a row of units
            self.table = self.table.blank(~self.ledger.kept)
        self._opened: dict[Source, Joined] = {}

    def _is_table(self, source: Source) -> bool:
        same_reading = all(
            getattr(source, key) in (None, (), getattr(self.data.table, key)) for key in Reading.model_fields
        )
        is_table = source.file == self.data.table.file and not self.table.partial
        return source.file is None or (is_table and same_reading and self.table.labels is None)

    def open(self, source: Source, for_role: bool = False) -> Joined:
        """The table that holds a source's columns, its row for each subject, and its id column.

        Subjects that the file lacks are dropped; but `for_role`, they get a row of missing values.
        """
        if self._is_table(source):
            return Joined(self.table, self.rows, self.id_column)
        key = source.model_copy(update={"columns": (), "exclude": (), "transform": None})
        if key not in self._opened:
            joined = self._join(source, self.data.label_columns if for_role else self.data.categorical)
            padded = for_role and (joined.rows < 0).any()
            self._opened[key] = replace(joined, table=with_blank_row(joined.table)) if padded else joined
        joined = self._opened[key]
        if not for_role:
            self.ledger.drop_rows(joined.rows < 0, f"not found in {joined.table.source}", joined.hint)
        return joined

    def _join(self, source: Source, as_text: Sequence[str]) -> Joined:
        joined = self._read(source, self.table, self.ids, self.data.id, as_text, self.data.imputations)
        table, rows, extra, hint = joined.table, joined.rows, joined.extra, joined.hint
        self.ledger.notices += table.notices
        lost = (rows < 0) & self.ledger.kept
        if min(lost.sum(), len(spare := [*extra, *joined.annotations])) > (rows >= 0).sum():
            raise InputError(
                f"Most ids don't match: {self.table.source} and {table.source} share {(rows >= 0).sum():,}. Only the "
                f"first has {some(self.ledger.ids[lost], 3)}, and only the second {some(spare, 3)}.{hint} "
                "Spell the ids alike in both, or remove the rows that don't belong."
            )
        if joined.annotations:
            self.ledger.warn(
                "annotations_left_out",
                f"Left out {counted(len(joined.annotations), 'column' if joined.turned else 'row')} of {table.source} "
                f"without a subject's id, as annotations or controls: {some(joined.annotations, 8)}.",
            )
        if extra:
            self.ledger.count("only_in_file", table.source, len(extra))
            self.ledger.warn(
                "rows_dropped",
                f"Left out {counted(len(extra), 'subject')} found in {table.source} but not in {self.table.source}: "
                f"{some(sorted(extra))}.",
            )
        return joined

    def column(self, name: str, key: str, source: Source | None = None) -> Column:
        """The column that `key` names: in the table, or in `source`, where it is missing for the subjects not there."""
        if source is None:
            table, rows = self.table, self.rows
        else:
            table, rows = (opened := self.open(source, for_role=True)).table, opened.rows
        table.check_usable([position := table.position(name, key)])
        return Column(table, position, rows)

    def _repeats_the_table(self, opened: Joined) -> list[int]:
        """A file's columns that repeat the treatment, the outcome or a covariate of the table."""
        listed = [name for source in self.data.covariates if source.file is None for name in source.columns]
        there, found = opened.rows >= 0, []
        names = {name.casefold(): j for j, name in enumerate(opened.table.names)}
        for name in [self.data.treatment.column, self.data.outcome.column, *listed[:NARROW]]:
            if (theirs := names.get(name.casefold())) is not None and (ours := self.table.find(name)) is not None:
                one, other = self.table.values[there, ours], opened.table.values[opened.rows[there], theirs]
                if not np.isnan(one.astype(float)).all() and np.allclose(one, other, equal_nan=True):
                    found.append(theirs)
        return found

    def _measurements(self, opened: Joined, columns: list[int], key: str, keep: Sequence[str]) -> list[int]:
        """A whole file's columns without a spreadsheet's totals, nor, among mediators, remarks and other roles."""
        table, listed = opened.table, set(columns)
        totals = [j for j in {*columns[:1], *columns[-1:]} if table.names[j].casefold() in TOTALS]
        remarks = [
            j
            for j in sorted(table.stray.keys() & listed if key == "mediators" else ())
            if _REMARK.match(table.stray[j][1]) and np.isnan(table.values[:, j]).all()
        ]
        remarks = [j for j in remarks if table.names[j] not in self.data.categorical]
        roles = self._repeats_the_table(opened) if key == "mediators" and table is not self.table else []
        for found, reason, cure in (
            ([j for j in totals if not is_kept(table.names[j], keep)], "named as a total", IN_A_FILE),
            (remarks, "with text and no number", " To keep one as a mediator, list it under `categorical`."),
            ([j for j in roles if j in listed], f"with another role in {self.table.source}", ""),
        ):
            self.ledger.drop_columns([table.names[j] for j in found], key, table.source, reason, cure)
            listed.difference_update(found)
        return [j for j in columns if j in listed]

    def _listed(self, source: Source, opened: Joined, key: str) -> list[int]:
        """The columns that a source names, or else all of its file's; in either case without those it excludes."""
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
            columns = [j for j, name in enumerate(table.names) if name and j not in (id_column, opened.copy_column)]
            for j in (j for j, name in enumerate(table.names) if not name and j != id_column):
                if (j or opened.turned) and j not in table.stray and not np.isnan(table.values[rows, j]).all():
                    raise InputError(f"{table.source}: feature {j + 1} has values but no name. Name it or delete it.")
        excluded = {j for pattern in source.exclude for j in table.matching(pattern, "exclude")}
        return [j for j in dict.fromkeys(columns) if j not in excluded]

    def piece(self, source: Source, key: str) -> Piece:
        """The measurements that a source names. A column that is named in full is taken whatever it looks like."""
        opened = self.open(source)
        table, columns = opened.table, self._listed(source, opened, key)
        if not source.columns:
            columns = self._measurements(opened, columns, key, source.keep)
        if not columns:
            raise InputError(f"`{key}` selects no column of {table.source}. Check its `columns` and `separator`.")
        table.check_usable(columns)
        if source.file is None and source.missing_values:
            blank_columns(table, columns, source.missing_values)
        declared = frozenset(j for j in map(table.find, self.data.categorical) if j is not None)
        piece = Piece(table, opened.rows, np.array(columns, np.intp), source.transform, declared)
        plain = [name for name in source.columns if not set(name) & set("*?[") or name in table.names]
        in_full = [table.names[j] for j in map(table.find, plain) if j is not None]
        if len(in_full) == len(source.columns) > 0:
            return piece
        piece = sifted(piece, key, self.ledger, [*source.keep, *in_full], opened.marked, IN_A_FILE)
        if key == "mediators" and table.named and not source.columns:
            self._doubt_classes(piece, source.keep)
        return piece

    def _doubt_classes(self, piece: Piece, keep: Sequence[str]) -> None:
        """With subjects in rows, an odd column may be a true mediator, so it is named and stays."""
        table = piece.table
        sample = table.values, piece.rows[self.ledger.kept].tolist(), piece.columns.tolist()
        coded, beside = coded_classes(*sample), beside_shares(*sample)
        if names := [table.names[j] for j in coded if j not in piece.categorical and not is_kept(table.names[j], keep)]:
            self.ledger.warn(
                "looks_like_a_label",
                f"In {table.source}, {some(names)} has a few whole values, unlike the other mediators. If it is a "
                "class label, list it under the block's `exclude`; if it is a mediator, under `keep`.",
            )
        if names := [table.names[j] for j in beside if j not in coded and not is_kept(table.names[j], keep)]:
            self.ledger.warn(
                "looks_like_a_label",
                f"The columns of {table.source} are shares of one total, but for {some(names)}. If those describe the "
                "sample or the fit, list them under the block's `exclude`; if they are mediators, under `keep`.",
            )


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
        beside = result and result[-1].table is piece.table and result[-1].layer == piece.layer
        if beside and result[-1].transform == piece.transform != "clr":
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
