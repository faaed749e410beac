"""R's workspaces and .rds files: data frames and matrices, alone, in lists or in Bioconductor's containers."""

import io
import re
import warnings

import numpy as np
import pandas as pd

from mediencoder.errors import InputError, Notice
from mediencoder.io import limits
from mediencoder.io.cells import tidy
from mediencoder.io.readers.r_containers import Part, is_wide, tables_in
from mediencoder.io.readers.r_objects import Node, parse
from mediencoder.io.request import Format, Request
from mediencoder.io.streams import chunks
from mediencoder.io.table import Table, as_ids, from_frame
from mediencoder.wording.phrases import some

_ALIASES = {"phenoData": "pData", "sam_data": "sample_data", "assays": "", "assayData": "", "ExperimentList": ""}


def _tables(request: Request) -> list[Part]:
    content = io.BytesIO()
    for chunk in chunks(request.path):
        limits.check_memory(3 * content.tell(), request.source)
        content.write(chunk)
    parsed = parse(content.getbuffer(), request.path)
    parts = list(tables_in(Node(parsed.object, request.decode, request.options.encoding), ""))
    if not parts:
        raise InputError(
            f"{request.source} holds neither a data frame nor a matrix. In R, saveRDS(as.data.frame(x), ...)."
        )
    return parts


def table_names(request: Request) -> list[str]:
    """The names of a file's tables, if it has several."""
    try:
        with warnings.catch_warnings(action="ignore"):
            names = [part.name for part in _tables(request)]
    except Exception:  # reading the file says what is wrong with it
        return []
    return names if len(names) > 1 else []


def _named(parts: list[Part], wanted: str, source: str) -> list[Part]:
    """The tables that `object` may mean: the one of that name, those inside it, or those whose name ends so."""
    steps = [_ALIASES.get(step, step) for step in re.split(r"[$@/]", wanted)]
    for path in (wanted, "$".join(filter(None, steps))):
        for pattern in (r"{}", r"{}\$.*", r".*\${}(\$.*)?"):
            if found := [part for part in parts if re.fullmatch(pattern.format(re.escape(path)), part.name)]:
                return found
    if not parts[0].name:
        raise InputError(f"{source} holds one table, without a name. Remove `object`.")
    raise InputError(f"{source} has no table {wanted!r}. Set `object` to one of {some([p.name for p in parts], 20)}.")


def _likeliest(parts: list[Part], request: Request) -> Part:
    """For the subjects' table, the data frame with most of the columns that the config names; else the one matrix."""
    if request.annotations:
        wanted = {name.casefold() for name in request.as_text}
        frames = [part for part in parts if part.is_frame]
        counts = [len(wanted & {name.casefold() for name, _ in part.fields}) for part in frames]
        likely = [part for part, count in zip(frames, counts, strict=True) if count == max(counts)]
    else:
        likely = [part for part in parts if (not part.is_frame and is_wide(part.node)) or part.columns is not None]
        likely = [part for part in likely if part.name.rpartition("$")[2] != "se.exprs"]  # the errors of `exprs`
    if len(likely) != 1:
        raise InputError(
            f"{request.source} holds the tables {some([part.name for part in parts], 20)}. Choose one with `object`, "
            f"as in `{{file: {request.source}, object: {(likely or parts)[0 if request.annotations else -1].name}}}`."
        )
    return likely[0]


def _frame(part: Part, source: str, request: Request) -> Table:
    node = part.node
    rows = (node["rownames"] if node.kind == "S4" else node["row.names"]).vector()
    rows = np.arange(1, len(part.vectors[0][1].parsed.value) + 1) if part.vectors else rows
    automatic = rows is not None and rows.dtype != object and len(rows) == 2 and np.isnan(rows[0])
    n = int(node["nrows"].vector()[0] if node.kind == "S4" else abs(rows[1]) if automatic else len(rows))
    limits.check_shape(n, len(part.fields), source)
    names: list[str] = []
    columns, labels, nested = [], {}, []
    for name, field in part.fields:
        if (values := field.vector()) is None or len(values) != n:
            nested.append(name)
            continue
        labels[len(names)] = field.value_labels()
        names.append(name)
        columns.append(values)
    frame = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(n)).set_axis(names, axis=1)
    table = from_frame(frame, source, request.notation)
    for j, labelled in labels.items():
        table.label(j, labelled)
    if not (rows is None or automatic or np.array_equal(rows, np.arange(1, n + 1))):
        table.labels = as_ids(rows)
    table.leave_out("nested column", nested)
    return table


def _matrix(part: Part, source: str, request: Request) -> Table:
    node = part.node
    shape = tuple(int(size) for size in node["Dim" if node.kind == "S4" else "dim"].vector())
    limits.check_shape(shape[0], shape[1], source)
    limits.check_memory(8 * shape[0] * shape[1], source)
    if "dgCMatrix" in node.classes:
        from scipy.sparse import csc_array

        sparse = csc_array((node["x"].vector(), node["i"].vector().astype(int), node["p"].vector().astype(int)), shape)
        sparse.check_format()
        values = sparse.toarray()
    else:
        values = np.asarray((node["x"] if node.kind == "S4" else node).vector()).reshape(shape, order="F")
    table = from_frame(pd.DataFrame(values), source, request.notation)
    own = [names.strings() for _, names in node["Dimnames" if node.kind == "S4" else "dimnames"].items()] or [[], []]
    table.labels = as_ids(own[0]) if own[0] else None
    table.names, table.named = [tidy(name) for name in own[1]] or table.names, any(own)
    return table


def _read(request: Request) -> Table:
    every = _tables(request)
    parts = _named(every, request.options.object, request.source) if request.options.object else every
    part = parts[0] if len(parts) == 1 else _likeliest(parts, request)
    source = f"{request.source}${part.name}" if len(every) > 1 else request.source
    table = (_frame if part.is_frame else _matrix)(part, source, request)
    if part.rows and (features := part.rows.strings()):
        table.labels, table.named = as_ids(features), True
    if part.columns and (samples := part.columns.strings()):
        table.names, table.named = [tidy(name) for name in samples], True
    if part.subjects is not None:
        table.names = [tidy(part.subjects.get(name, name)) for name in table.names]
    table.partial, table.object = len(every) > 1, part.name or None
    container = any(p.name.endswith(("colData", "pData", "sample_data")) for p in parts)
    if len(parts) > 1 and not (len(parts) == 2 and container):
        message = f"{request.source} has several tables, and {part.name!r} was read. Choose another with `object`."
        table.notices.append(Notice("object_chosen", message))
    return table


R = Format(
    "R",
    _read,
    (".rds", ".rdata", ".rda"),
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n",
    packed=True,
)
