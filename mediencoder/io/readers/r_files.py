"""R's workspaces and .rds files: data frames and matrices, alone, in lists or in Bioconductor's containers."""

import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mediencoder.errors import InputError, Notice
from mediencoder.io import limits
from mediencoder.io.cells import tidy
from mediencoder.io.extras import library
from mediencoder.io.readers.r_objects import Node
from mediencoder.io.request import Format, Request
from mediencoder.io.streams import chunks
from mediencoder.io.table import Table, as_ids, from_frame
from mediencoder.phrases import some

_DEEPEST = 4
_ALIASES = {"phenoData": "pData", "assays": "", "assayData": ""}


@dataclass(frozen=True)
class _Part:
    """A table in a file. A container's names for the rows and columns come before the matrix's own."""

    name: str
    node: Node
    rows: Node | None = None
    columns: Node | None = None

    @property
    def fields(self) -> list[tuple[str, Node]]:
        """A data frame's columns; none for a matrix."""
        return self.node["listData"].items() if self.node.kind == "S4" else self.node.items()


def _is_frame(node: Node) -> bool:
    return "data.frame" in node.classes or not (node["listData"].absent or node["nrows"].absent)


def _is_matrix(node: Node) -> bool:
    if node.kind == "S4":
        return bool({"dgCMatrix", "dgeMatrix"} & set(node.classes))
    return node.kind in ("LGL", "INT", "REAL", "STR") and not node["dim"].absent and len(node["dim"].vector()) == 2


def _assays(container: Node) -> list[tuple[str, Node]]:
    assays = container["assays"]
    if not assays[".xData"].absent:  # before Bioconductor 3.10 they were kept in an environment
        stored = dict(assays[".xData"].items())
        return stored.get(".->data", stored.get("data", assays))["listData"].items()
    return assays["data"]["listData"].items()


def _parts(node: Node, name: str, depth: int = 0) -> Iterator[_Part]:
    """Every table in an object, named as R would reach it."""
    within = f"{name}$" if name else ""
    if _is_frame(node) or _is_matrix(node):
        yield _Part(name, node)
    elif not (node["colData"].absent or node["assays"].absent):  # SummarizedExperiment and its subclasses
        ranges = node["rowRanges"]
        places = [node["NAMES"], ranges["ranges"]["NAMES"], ranges["partitioning"]["NAMES"]]
        features = next((names for names in places if not names.absent), None)
        yield _Part(within + "colData", node["colData"])
        for key, assay in _assays(node):
            if _is_frame(assay) or _is_matrix(assay):
                yield _Part(within + key, assay, features, node["colData"]["rownames"])
    elif not (node["phenoData"].absent or node["assayData"].absent):  # ExpressionSet and its kin
        yield _Part(within + "pData", node["phenoData"]["data"])
        yield from (_Part(within + key, assay) for key, assay in node["assayData"].items() if _is_matrix(assay))
    elif node.kind in ("VEC", "LIST") and depth < _DEEPEST and "call" not in dict(node.items()):  # no fitted models
        for key, part in node.items():
            yield from _parts(part, within + key, depth + 1)


def _tables(request: Request) -> list[_Part]:
    content = io.BytesIO()
    for chunk in chunks(request.path):
        limits.check_memory(3 * content.tell(), request.source)
        content.write(chunk)
    parsed = library("rdata", request.path).parser.parse_data(content.getbuffer())
    parts = list(_parts(Node(parsed.object, request.decode, request.options.encoding), ""))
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


def _named(parts: list[_Part], wanted: str, source: str) -> list[_Part]:
    """The tables that `object` may mean: the one of that name, those inside it, or those whose name ends so."""
    steps = [_ALIASES.get(step, step) for step in re.split(r"[$@/]", wanted)]
    for path in (wanted, "$".join(filter(None, steps))):
        for pattern in (r"{}", r"{}\$.*", r".*\${}(\$.*)?"):
            if found := [part for part in parts if re.fullmatch(pattern.format(re.escape(path)), part.name)]:
                return found
    if not parts[0].name:
        raise InputError(f"{source} holds one table, without a name. Remove `object`.")
    raise InputError(f"{source} has no table {wanted!r}. Set `object` to one of {some([p.name for p in parts], 20)}.")


def _likeliest(parts: list[_Part], request: Request) -> _Part:
    """For the subjects' table, the data frame with most of the columns that the config names; else the one matrix."""
    if request.annotations:
        wanted = {name.casefold() for name in request.as_text}
        frames = [part for part in parts if _is_frame(part.node)]
        counts = [len(wanted & {name.casefold() for name, _ in part.fields}) for part in frames]
        likely = [part for part, count in zip(frames, counts, strict=True) if count == max(counts)]
    else:
        likely = [part for part in parts if not _is_frame(part.node) or part.columns is not None]
    if len(likely) != 1:
        raise InputError(
            f"{request.source} holds the tables {some([part.name for part in parts], 20)}. Choose one with `object`, "
            f"as in `{{file: {request.source}, object: {(likely or parts)[0 if request.annotations else -1].name}}}`."
        )
    return likely[0]


def _frame(part: _Part, source: str, request: Request) -> Table:
    node = part.node
    rows = (node["rownames"] if node.kind == "S4" else node["row.names"]).vector()
    automatic = rows is not None and rows.dtype != object and len(rows) == 2 and np.isnan(rows[0])
    n = int(node["nrows"].vector()[0] if node.kind == "S4" else abs(rows[1]) if automatic else len(rows))
    limits.check_shape(n, len(part.fields), source)
    names, columns, labels, nested = [], [], {}, []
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


def _matrix(part: _Part, source: str, request: Request) -> Table:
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
    table = (_frame if _is_frame(part.node) else _matrix)(part, source, request)
    if part.rows and (features := part.rows.strings()):
        table.labels, table.named = as_ids(features), True
    if part.columns and (samples := part.columns.strings()):
        table.names, table.named = [tidy(name) for name in samples], True
    table.partial, table.object = len(every) > 1, part.name or None
    container = any(p.name.endswith(("colData", "pData")) for p in parts)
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
