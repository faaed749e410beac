"""Where a file has its subjects' ids: in its header, or down one of its columns."""

import re
from dataclasses import dataclass

import numpy as np

from mediencoder.cohort.ids.embedded import by_search
from mediencoder.cohort.ids.matching import Matching, as_they_stand
from mediencoder.config.files import Source
from mediencoder.errors import InputError, Notice
from mediencoder.io.table import Table, as_ids
from mediencoder.wording.phrases import some

_BOTH = "{} has the subjects' ids both in its header and in {}. Set `features_in` to rows or columns."
_OF_A_RUN = re.compile(r"intensity|peak (area|height)|\.(bam|raw|mzx?ml|cel|wiff)\b", re.I)


def label_column(table: Table) -> int | None:
    """The column that names the rows, where they have no labels of their own."""
    if table.labels is not None:
        return None
    return 0 if table.names[0] or any(table.cells(0)) else min(table.stray, default=0)


@dataclass(frozen=True)
class Side:
    """A place in a file where the ids may be: its header, or else a column (None for the row labels)."""

    found: Matching
    in_header: bool = False
    column: int | None = None


def _searched(table: Table, source: Source, wanted: set[str], header: np.ndarray, best: Side) -> Side:
    """The one side that has the ids inside its names, or else `best`."""
    sides = [Side(by_search(header, wanted), in_header=True)]
    worded = [] if source.id else sorted(table.stray.keys() & table.text.keys())[:20]
    for j in dict.fromkeys([best.column, *worded]) if source.features_in != "rows" else ():
        found = as_they_stand(table.ids(j), wanted, None)
        sides.append(
            Side(found if found.count(wanted) > len(wanted) / 2 else by_search(table.ids(j), wanted), column=j)
        )
    matched = best.found.count(wanted)
    good = [
        side for side in sides if side.found.count(wanted) > max(matched, min(len(wanted), len(side.found.ids)) / 4)
    ]
    if len({side.in_header for side in good}) == 1 and _agree(good, wanted):
        return max(good, key=lambda side: side.found.count(wanted))
    doubts = [side.found.doubt for side in sides if side.found.doubt]
    if good:
        doubts = ["It has the ids in more than one place. Name its id column with `id`, or set `features_in: rows`."]
    return Side(Matching(as_ids([]), doubt=doubts[0])) if doubts and not matched else best


def _behind_row_numbers(table: Table, column: int | None, wanted: set[str]) -> Side | None:
    """The header, if it has the ids and `column` only numbers the rows of features, as MaxQuant's `id` does."""
    if column is None or table.values[0, column] not in (0, 1) or (np.diff(table.values[:, column]) != 1).any():
        return None
    header = as_ids(table.names)
    found = as_they_stand(header, wanted, None)
    if column and 0 in table.stray and len(table) != len(wanted) and found.count(wanted) > len(wanted) / 2:
        raise InputError(_BOTH.format(table.source, f"its column {table.names[column]!r}"))
    if (
        any(map(_OF_A_RUN.search, header[:2000]))
        and (found := by_search(header, wanted)).count(wanted) > len(wanted) / 2
    ):
        return Side(found, in_header=True) if _OF_A_RUN.search(found.rule) else None
    return None


def find_side(table: Table, source: Source, wanted: set[str], id_name: str | None) -> Side:
    """Where a file has the ids. Whole ids come first, and ids inside names only where those would be refused."""
    named = table.position(source.id, "id") if source.id else table.find(id_name) if id_name and table.named else None
    column = label_column(table) if named is None else named
    down = Side(as_they_stand(table.ids(column), wanted, source.id_pattern), column=column)
    in_rows, unsaid = down.found.count(wanted), not (source.features_in or source.id or source.id_pattern)
    if source.ids:
        return down
    if in_rows and unsaid and (side := _behind_row_numbers(table, column, wanted)):
        return side
    if named is not None and in_rows == len(wanted) and source.features_in != "rows":
        return down
    header = as_ids([] if source.features_in == "columns" else table.names)
    across = Side(as_they_stand(header, wanted, source.id_pattern), in_header=True, column=column)
    in_header = across.found.count(wanted)
    if source.features_in is None and named is None and min(in_rows, in_header) > len(wanted) / 2:
        raise InputError(_BOTH.format(table.source, "its first column"))
    best = across if source.features_in == "rows" or in_header > in_rows else down
    matched, spare = best.found.count(wanted), len(set(best.found.ids) - wanted - {""})
    if source.id_pattern or (matched and min(len(wanted) - matched, spare) <= matched):
        return across if not matched and len(header) > len(table) else best
    return _searched(table, source, wanted, header, best)


def _agree(sides: list[Side], wanted: set[str]) -> bool:
    """Whether several columns give each row to the same subject."""
    return all(len(wanted.intersection(row)) <= 1 for row in zip(*(side.found.ids for side in sides), strict=True))


def explain(table: Table, side: Side, id_name: str | None) -> None:
    """Add to the table's notices how its ids were matched."""
    found = side.found
    if side.column and not side.in_header and table.find(id_name or "") != side.column:
        table.notices.append(Notice("ids_matched", f"The ids were taken from {table.where(side.column)}."))
    if found.rule:
        table.notices.append(Notice("ids_matched", f"The ids of {table.source} were matched {found.rule}."))
    if found.passed_over:
        message = (
            f"{table.source} has several entries for each subject. Left out {some(found.passed_over, 3)}. "
            "To take another, set `id_pattern` beside the file: its name, with {id} in place of the id."
        )
        table.notices.append(Notice("measure_chosen", message))
