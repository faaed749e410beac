"""Finding the tables inside an R object: a workspace, a list, or one of Bioconductor's containers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from mediencoder.io.readers.r_objects import Node

_DEEPEST = 4
_VECTORS = ("LGL", "INT", "REAL", "STR")


@dataclass(frozen=True)
class Part:
    """A table in a file. A container's names for the rows and columns come before the matrix's own."""

    name: str
    node: Node
    rows: Node | None = None
    columns: Node | None = None
    vectors: tuple[tuple[str, Node], ...] = ()
    """For a table that is only vectors of one length, side by side in a list or a workspace."""
    subjects: Mapping[str, str] | None = None
    """The subject of each column, where a container names its samples otherwise."""

    @property
    def is_frame(self) -> bool:
        return bool(self.vectors) or _is_frame(self.node)

    @property
    def fields(self) -> list[tuple[str, Node]]:
        """A data frame's columns; none for a matrix."""
        return list(self.vectors) or (self.node["listData"] if self.node.kind == "S4" else self.node).items()


def _is_frame(node: Node) -> bool:
    return not {"data.frame", "sample_data"}.isdisjoint(node.classes) or not (
        node["listData"].absent or node["nrows"].absent
    )


def _is_matrix(node: Node) -> bool:
    if node.kind == "S4":
        return bool({"dgCMatrix", "dgeMatrix"} & set(node.classes))
    return node.kind in _VECTORS and not node["dim"].absent and len(node["dim"].vector()) == 2


def is_wide(node: Node) -> bool:
    """Whether it has more than one column."""
    return node.kind == "S4" or (not node["dim"].absent and node["dim"].vector()[1:].prod() > 1)


def _row_names(vector: Node) -> Node:
    return next((names for _, names in vector["dimnames"].items()), vector["names"])


def _assays(container: Node) -> list[tuple[str, Node]]:
    assays = container["assays"]
    if not assays[".xData"].absent:  # before Bioconductor 3.10 they were kept in an environment
        stored = dict(assays[".xData"].items())
        return stored.get(".->data", stored.get("data", assays))["listData"].items()
    return assays["data"]["listData"].items()


def _loose_vectors(node: Node, within: str) -> Iterator[Part]:
    """Tables of the vectors that are equally long, as in `list(A = ..., Y = ..., M = ...)`."""
    groups: dict[int, list[tuple[str, Node]]] = {}
    for key, part in node.items():
        if part.kind in _VECTORS and not key.startswith(".") and len(part.parsed.value) > 2 and not is_wide(part):
            groups.setdefault(len(part.parsed.value), []).append((key, part))
    groups = {n: group for n, group in groups.items() if len(group) > 1}
    for n, group in groups.items():
        orders = {tuple(_row_names(part).strings()): _row_names(part) for _, part in group}
        orders.pop((), None)
        if len(orders) < 2:  # vectors that name their subjects differently can't be paired by position
            name = f"{within}vectors{n if len(groups) > 1 else ''}"
            yield Part(name, node, next(iter(orders.values()), None), vectors=tuple(group))


def _experiments(node: Node, within: str, depth: int) -> Iterator[Part]:
    """The matrices of a MultiAssayExperiment, each with its part of the `sampleMap`."""
    columns = dict(node["sampleMap"]["listData"].items())
    links = list(zip(*(columns[name].vector() for name in ("assay", "colname", "primary")), strict=True))
    for key, experiment in node["ExperimentList"]["listData"].items():
        subjects = {str(sample): str(subject) for assay, sample, subject in links if assay == key}
        parts = tables_in(experiment, within + key, depth + 1)
        yield from (replace(part, subjects=subjects) for part in parts if not part.name.endswith(("colData", "pData")))


def tables_in(node: Node, name: str, depth: int = 0) -> Iterator[Part]:
    """Every table in an object, named as R would reach it."""
    within = f"{name}$" if name else ""
    if _is_frame(node) or _is_matrix(node):
        yield Part(name, node)
    elif not node["otu_table"].absent:  # phyloseq
        if not node["sam_data"].absent:
            yield Part(within + "sample_data", node["sam_data"])
        yield Part(within + "otu_table", node["otu_table"])
    elif not node["sampleMap"].absent:
        yield Part(within + "colData", node["colData"])
        yield from _experiments(node, within, depth)
    elif not (node["colData"].absent or node["assays"].absent):  # SummarizedExperiment and its subclasses
        ranges = node["rowRanges"]
        places = [node["NAMES"], ranges["ranges"]["NAMES"], ranges["partitioning"]["NAMES"]]
        features = next((names for names in places if not names.absent), None)
        yield Part(within + "colData", node["colData"])
        for key, assay in _assays(node):
            if _is_frame(assay) or _is_matrix(assay):
                yield Part(within + key, assay, features, node["colData"]["rownames"])
    elif not (node["phenoData"].absent or node["assayData"].absent):  # ExpressionSet and its kin
        yield Part(within + "pData", node["phenoData"]["data"])
        yield from (Part(within + key, assay) for key, assay in node["assayData"].items() if _is_matrix(assay))
    elif node.kind in ("VEC", "LIST") and depth < _DEEPEST and "call" not in dict(node.items()):  # no fitted models
        for key, part in node.items():
            yield from tables_in(part, within + key, depth + 1)
        yield from _loose_vectors(node, within)
