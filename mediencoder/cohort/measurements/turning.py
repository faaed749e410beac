"""A table with features in rows, turned round without its annotations."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mediencoder.cohort.measurements import signs
from mediencoder.cohort.measurements.class_codes import coded_classes
from mediencoder.cohort.measurements.naming import feature_names, name_column
from mediencoder.cohort.measurements.nesting import other_levels, stated_rank
from mediencoder.config.files import Source
from mediencoder.errors import Notice
from mediencoder.io.cells import Notation
from mediencoder.io.table import Table
from mediencoder.wording.phrases import counted, some

TELLING = (*signs.FLAGS, *signs.CLASSES, *signs.RANKS)
"""The annotations whose text must be kept."""
_NOT_QUANTIFIED = Notation(missing_values=("Filtered",))  # Spectronaut's word for a missing value
_WRITES_ZERO = ("Majority protein IDs", "Protein IDs", "Protein Probability", "Only identified by site")
_PROGENESIS = ("Neutral mass (Da)", "Max fold change", "Chromatographic peak width (min)")
_LFQ = re.compile(r"LFQ[ ._]intensity|iBAQ", re.I)
_HEADING = re.compile(r"(metabolite|compound|analyte|biochemical|lipid|feature|protein|gene)s?([ _]?(name|id))?", re.I)


@dataclass(frozen=True)
class Turned:
    """A table with subjects in rows. Rows that are no subject's have an empty id."""

    table: Table
    marked: dict[int, str]
    """The features that the file marks as no measurements, each with the reason."""
    annotations: list[str]
    """The names of the columns of numbers that were taken for annotations."""


def shape_of(name: str) -> str:
    """What ids of one series share: `P007` and `P12` have one shape, and `QC1` another."""
    return re.sub(r"\d+", "0", name)


def _annotations(table: Table, ids: np.ndarray, wanted: set[str]) -> list[int]:
    """The columns that are no subject's: text, and numbers that neither stand among subjects nor are named alike."""
    known = [j for j, name in enumerate(ids) if name in wanted] or [0, len(ids)]
    shapes = {shape_of(table.names[j]) for j in known if j < len(ids)}
    times = Counter(table.names)
    return [
        j
        for j, name in enumerate(table.names)
        if ids[j] not in wanted
        and (ids[j] or not name)
        and ((j == 0 and table.labels is None) or shape_of(name) not in shapes)
        and (j in table.stray or not known[0] < j < known[-1] or times[name] > 1)
    ]


def _text_rows(table: Table, subjects: list[int]) -> np.ndarray:
    """A mask of the rows that hold words for most subjects, such as their class. Other text is an error."""
    worded = [j for j in subjects if j in table.stray]
    for j in (j for j in worded if j not in table.text):
        table.numbers(j)
    is_text = np.zeros((len(table), len(worded)), bool)
    for i, j in enumerate(worded):
        rows = np.flatnonzero(np.isnan(table.values[:, j]) & (table.text[j] != ""))
        is_text[rows, i] = [_NOT_QUANTIFIED.number(cell) is None for cell in table.text[j][rows]]
    labels = np.zeros(len(table), bool)
    for row in np.flatnonzero(is_text.sum(axis=1) > len(subjects) / 2):
        cells = [table.text[j][row] for j, text in zip(worded, is_text[row], strict=True) if text]
        # Numbers that couldn't be read, and a detection limit, are still errors.
        words = all(cell[0].isalpha() for cell in cells)
        classes = len(set(cells)) <= 12 and all(re.match(r"[\w:. -]*[^\W\d]", cell) for cell in cells)
        labels[row] = np.isnan(table.values[row, subjects]).all() and (words or classes)
    for row, i in np.argwhere(is_text & ~labels[:, None])[:1].tolist():
        replace(table, stray={worded[i]: (row, table.text[worded[i]][row])}).numbers(worded[i])
    return labels


def _marks(table: Table, annotations: list[int]) -> dict[int, str]:
    """The rows that an annotation marks as decoys, contaminants, controls or totals of a taxonomy."""
    about = Table(table.source, [table.names[j] for j in annotations], np.empty((0, len(annotations))))
    found = {name: annotations[i] for name in TELLING if (i := about.find(name)) is not None}
    cells = {name: table.text[j] for name, j in found.items() if j in table.text}
    marked: dict[int, str] = {}
    for name in (name for name in signs.RANKS if name in cells):
        rows, reason = other_levels([stated_rank(cell) for cell in cells[name]])
        marked |= dict.fromkeys(rows, reason)
    for name in (name for name in signs.CLASSES if name in cells):
        controls = {cell for cell in set(cells[name]) if signs.CONTROL_CLASS.fullmatch(cell)}
        marked |= {row: signs.CONTROLS for row, cell in enumerate(cells[name]) if cell in controls}
    for name in (name for name in reversed(signs.FLAGS) if name in found):
        flagged = (np.nan_to_num(table.values[:, found[name]]) != 0) | (cells.get(name, np.array("")) == "+")
        marked |= dict.fromkeys(np.flatnonzero(flagged).tolist(), signs.FLAGS[name])
    for j in [j for j in annotations if j in table.text and j in table.stray][:8]:
        if re.search(r"name|protein|accession", table.names[j], re.I):
            named = signs.by_name(list(table.text[j])).items()
            kinds = (signs.DECOYS, signs.CONTAMINANTS, signs.CONTROLS)
            marked |= {row: sign.reason for row, sign in named if sign.reason in kinds}
    return marked


def _above_a_divider(table: Table, column: int | None, subjects: list[int]) -> int:
    """How many rows describe the samples, up to and with one that has no number and a heading such as `Metabolite`."""
    for row, name in enumerate(table.text.get(column, ())[:30] if column is not None else ()):
        if _HEADING.fullmatch(name) and np.isnan(table.values[row, subjects]).all():
            return row + 1 if 2 * row < len(table) else 0
    return 0


def _zeros_as_missing(table: Table, values: np.ndarray, subjects: list[int], counted_in: np.ndarray) -> np.ndarray:
    """MaxQuant and FragPipe write 0 for a protein that they didn't quantify."""
    headers = [table.names[j] for j in subjects]
    by_tool = any(table.find(name) is not None for name in _WRITES_ZERO) or any(map(_LFQ.search, headers))
    if not by_tool or not (zeros := values == 0).any() or re.search(r"count|peptides", " ".join(headers), re.I):
        return values
    if not np.nanmedian(values[subjects][~zeros[subjects]]) > 1000:  # counts, ratios or logs, in which 0 is a value
        return values
    number = int(zeros[subjects][:, counted_in].sum())
    message = (
        f"{table.source} holds protein intensities, in which 0 means not quantified, so "
        f"{counted(number, 'zero')} were read as missing. If they are below detection, "
        "set `missing: {mediators: below_detection}`; to keep them as 0, set `keep: [0]` beside the file."
    )
    table.notices.append(Notice("zeros_missing", message))
    return np.where(zeros, np.nan, values)


def _first_of_two_blocks(table: Table, ids: np.ndarray, wanted: set[str]) -> np.ndarray:
    """Progenesis writes every sample's normalised abundance, and then its raw one under the same name."""
    again = pd.Index(ids).duplicated() & (ids != "")
    if not wanted.intersection(ids[again]) or not any(table.find(name) is not None for name in _PROGENESIS):
        return ids
    message = f"{table.source} has each sample's normalised abundance and then its raw one. The first was taken."
    table.notices.append(Notice("measure_chosen", message))
    return np.where(again, "", ids)


def turned(table: Table, ids: np.ndarray, wanted: set[str], source: Source) -> Turned:
    """Turn a table round. `ids` has an entry for each of its columns, and those in `wanted` are subjects."""
    ids = _first_of_two_blocks(table, ids, wanted)
    subjects = [j for j, name in enumerate(ids) if name in wanted]
    annotations = _annotations(table, ids, wanted)
    stated = source.name_column or source.id
    column = table.position(stated, "name_column") if stated else name_column(table, annotations)
    if column is not None and not stated and column != annotations[0]:
        message = f"The features of {table.source} are named by {table.names[column]!r}. Set `name_column` for another."
        table.notices.append(Notice("features_renamed", message))
    is_label = _text_rows(table, subjects)
    rows = np.flatnonzero(~is_label)
    if is_label.any():
        names = (table.ids(None) if column is None else table.cells(column))[is_label]
        message = f"Left out {counted(len(names), 'row')} of {table.source} with text and no number: {some(names)}."
        table.notices.append(Notice("columns_dropped", message))
    names = feature_names(table, column, annotations, rows)
    values = (table.values[rows] if is_label.any() else table.values).T
    marks = _marks(table, annotations)
    marked = {j: marks[row] for j, row in enumerate(rows.tolist()) if row in marks} if marks else {}
    marked |= dict.fromkeys(coded_classes(values, subjects, range(len(rows))), signs.LABELS)
    above = _above_a_divider(table, column, subjects)
    marked |= dict.fromkeys(np.flatnonzero(rows[:above] < above).tolist(), signs.TECHNICAL)
    if "0" not in source.keep:
        values = _zeros_as_missing(table, values, subjects, ~np.isin(np.arange(len(rows)), list(marked)))
    labels = ids.copy()
    labels[[*annotations, *(j for j in table.stray if ids[j] not in wanted)]] = ""
    numbers = [j for j in annotations if j != column and j not in table.stray and table.names[j]]
    result = Table(table.source, names, values, labels=labels, notices=table.notices)
    return Turned(result, marked, [table.names[j] for j in numbers])
