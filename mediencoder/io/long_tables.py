"""Tables with one row for each subject and feature, turned into one row a subject."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mediencoder.errors import InputError, Notice
from mediencoder.io.limits import check_memory
from mediencoder.io.request import Request
from mediencoder.io.table import Table, as_ids
from mediencoder.wording.phrases import counted, some

# Each tool's columns of ids, features and values, with the other names that they may have.
_LAYOUTS = {
    "Olink": (["SampleID", "Sample ID"], ["Assay", "OlinkID"], ["NPX", "Quantified_value", "QuantifiedValue"]),
    "DIA-NN": (["Run", "File.Name"], ["Protein.Group"], ["PG.MaxLFQ"]),
    "Spectronaut": (["R.FileName"], ["PG.ProteinGroups", "PG.ProteinAccessions"], ["PG.Quantity"]),
}
_CONTROL_ASSAY = re.compile(r"(inc(ubation)?|amp(lification)?|ext(ension)?|det(ection)?)[ _](control|ctrl)", re.I)
_CONTROL_SAMPLE = re.compile(
    r"(neg(ative)?|plate|sample)[ _-]?(control|ctrl)|control[ _-]sample[ _-]?[a-z]|ipc\b", re.I
)
# A study's own controls may be named so too, so these count only where the name is also used twice.
_REUSED_CONTROL = re.compile(r"(control|ctrl|neg|pool|blank|buffer|calibrator|qc|nc|pc|sc)(?![a-z])", re.I)


def _first(table: Table, names: Sequence[str]) -> int | None:
    return next((j for j in map(table.find, names) if j is not None), None)


def _distinct(table: Table, column: int) -> int:
    return len(pd.unique(table.text.get(column, table.values[:, column])))


def _columns(table: Table, request: Request) -> list[int] | None:
    """The columns of ids, features and values, or None if the table isn't long."""
    if long := request.options.long:
        return [table.position(getattr(long, key), f"long.{key}") for key in ("id", "feature", "value")]
    for layout in _LAYOUTS.values() if len(table.names) < 200 else ():
        found = [j for names in layout if (j := _first(table, names)) is not None]
        if len(found) == 3 and _distinct(table, found[0]) < len(table) and _distinct(table, found[1]) > 1:
            return found
    return None


def _fits(cells: np.ndarray, test: Callable[[str], object]) -> np.ndarray:
    codes, distinct = pd.factorize(cells)
    return np.array([bool(test(cell)) for cell in distinct], bool)[codes]


def _controls(table: Table, ids: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of an Olink table's rows that are about control samples, and about control assays."""
    if (j := _first(table, ["SampleType", "Sample_Type"])) is not None and "SAMPLE" in map(str.upper, table.cells(j)):
        samples = _fits(table.cells(j), lambda kind: kind.upper() not in ("SAMPLE", ""))
    else:
        reused = set(ids[pd.MultiIndex.from_arrays([ids, features]).duplicated()])
        samples = _fits(ids, lambda id_: _CONTROL_SAMPLE.match(id_) or (id_ in reused and _REUSED_CONTROL.match(id_)))
    assays = _fits(features, _CONTROL_ASSAY.match)
    if (j := _first(table, ["AssayType", "Assay_Type"])) is not None:
        assays |= _fits(table.cells(j), lambda kind: "ctrl" in kind.lower() or "control" in kind.lower())
    return samples, assays


def _feature_names(table: Table, column: int) -> np.ndarray:
    """Each row's feature. Olink measures some proteins on several panels, which its own id tells apart."""
    names = table.cells(column)
    if (j := table.find("OlinkID")) is None or j == column:
        return names
    pairs = pd.DataFrame({"name": names, "id": table.cells(j)}, dtype=object)
    distinct = pairs.drop_duplicates()["name"]
    shared = pairs["name"].isin(distinct[distinct.duplicated()]).to_numpy()
    names = names.copy()
    names[shared] += "_" + table.cells(j)[shared]
    return names


def _annotations(table: Table, rows: np.ndarray, subject: np.ndarray, request: Request) -> Table:
    """The columns that are the same in all of a subject's rows."""
    first = rows[np.unique(subject, return_index=True)[1]]
    columns: dict[str, dict[int, str]] = {}
    for j, name in enumerate(table.names):
        codes = pd.factorize(table.text.get(j, table.values[:, j]))[0]
        if name and (codes[rows] == codes[first][subject]).all():
            columns[name] = dict(enumerate(table.cells(j)[first]))
    return request.described([""] * len(first), columns)


def widened(table: Table, request: Request, reread: Callable[[list[str]], Table]) -> Table:
    """`table` with a row for each subject and a column for each feature if it is long, and otherwise as it is.

    `reread` reads the file again, with some more columns kept as written.
    """
    if (columns := _columns(table, request)) is None:
        return table
    id_column, feature, value = columns
    if not {id_column, feature} <= table.text.keys():
        table = reread([table.names[id_column], table.names[feature]])
    samples, features = table.cells(id_column), _feature_names(table, feature)
    if not request.options.long and not request.annotations:
        id_column = request.id_column(table, id_column)
    codes, distinct = pd.factorize(table.cells(id_column))
    ids, numbers = as_ids(distinct)[codes], table.numbers(value)
    result = Table(table.source, [], np.empty((0, 0)), notices=table.notices)
    kept = (ids != "") & (features != "")
    if blank := int((~kept & ~np.isnan(numbers)).sum()):
        message = f"Left out {counted(blank, 'row')} of {table.source} without an id or a feature."
        result.notices.append(Notice("rows_dropped", message))
    if _first(table, ["OlinkID", "NPX"]) is not None:
        controls, assays = _controls(table, samples, features)
        result.leave_out("control sample", pd.unique(samples[controls]))
        result.leave_out("control assay", [] if request.annotations else pd.unique(features[assays]))
        kept &= ~controls & ~assays
        if (j := _first(table, ["QC_Warning", "SampleQC"])) is not None:
            failed = _fits(table.cells(j), lambda verdict: verdict.upper().startswith(("WARN", "FAIL")))
            result.flag(table.names[j], pd.unique(ids[kept & failed]))
    rows = np.flatnonzero(kept)
    (subject, subjects), (position, names) = pd.factorize(ids[rows]), pd.factorize(features[rows])
    if request.annotations:
        return replace(_annotations(table, rows, subject, request), labels=subjects, notices=result.notices)
    check_memory(8 * len(subjects) * len(names), table.source)
    values = np.full((len(subjects), 1 + len(names)), np.nan)
    measured = ~np.isnan(numbers[rows])
    cells, numbers = (subject[measured], 1 + position[measured]), numbers[rows][measured]
    values[cells] = numbers
    if (differs := values[cells] != numbers).any():
        raise InputError(
            f"{table.source} is a long table with several values of {names[cells[1][differs][0] - 1]!r} for one id: "
            f"{some(subjects[np.unique(cells[0][differs])])}. Keep one row for each subject and feature, by choosing "
            "a visit or a plate or by averaging replicates, or name other columns with `long`."
        )
    used = ", ".join(
        f"{key}: {table.names[j]}" for key, j in (("id", id_column), ("feature", feature), ("value", value))
    )
    if not request.options.long:
        message = f"{table.source} was read as `long: {{{used}}}`. Set that key to use other columns."
        result.notices.append(Notice("long_table", message))
    return replace(result, names=[table.names[id_column], *names], values=values, text={0: subjects})
