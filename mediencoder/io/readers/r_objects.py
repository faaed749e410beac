"""R's objects, from the tree that `rdata` parses.

Its own conversion takes a whole workspace at once, and fails on one fitted model that nobody asked for. It also drops
the attributes that give numbers their meaning, such as value labels. So only the table that is wanted is converted.
"""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.io.extras import library
from mediencoder.io.streams import Decoder

_LATIN_1 = 1 << 2
_INTEGER64_NA = np.iinfo(np.int64).min
_CHAR, _RAW = 9, 24
_XDR = re.compile(rb"(RDX[23]\n)?X\n")


def parse(content: memoryview, path: Path) -> Any:
    """The tree of a file's unpacked content."""
    try:
        return library("rdata", path).parser.parse_data(content)
    except NotImplementedError:
        if not (start := _XDR.match(bytes(content[:7]))):
            raise
    parser = library("rdata.parser._xdr", path).ParserXDR(
        content[start.end() :],
        expand_altrep=True,
        altrep_constructor_dict=library("rdata.parser", path).DEFAULT_ALTREP_MAP,
    )
    parse_object = parser.parse_R_object

    # `rdata` stops at a raw vector, such as holds the sequences of a phyloseq object. It is stored as a string is.
    def raw_as_string(*args: Any, **kwargs: Any) -> Any:
        if kwargs.get("info_int") is None:
            with parser.file.getbuffer() as stored:
                if stored[kind := parser.file.tell() + 3] == _RAW:
                    stored[kind] = _CHAR
        return parse_object(*args, **kwargs)

    parser.parse_R_object = raw_as_string
    return parser.parse_all()


class Node:
    """One R object."""

    def __init__(self, parsed: Any, decode: Decoder, encoding: str | None = None) -> None:
        while parsed is not None and parsed.referenced_object is not None:
            parsed = parsed.referenced_object
        self.parsed, self.decode, self.encoding = parsed, decode, encoding
        self.kind: str = "NILVALUE" if parsed is None else parsed.info.type.name

    def _node(self, parsed: Any) -> "Node":
        return Node(parsed, self.decode, self.encoding)

    def _text(self, letters: Any) -> str | None:
        if letters.value is None:
            return None
        if letters.info.gp & _LATIN_1:
            return str(letters.value.decode("latin-1"))
        try:
            return str(letters.value.decode())
        except UnicodeDecodeError:
            return str(letters.value.decode(self.encoding) if self.encoding else self.decode(letters.value))

    def _pairs(self) -> Iterator[tuple[str, "Node"]]:
        link = self
        while link.kind == "LIST":
            tag = self._node(link.parsed.tag)
            yield (tag.kind == "SYM" and self._text(tag.parsed.value)) or "", self._node(link.parsed.value[0])
            link = self._node(link.parsed.value[1])

    @cached_property
    def _attributes(self) -> dict[str, "Node"]:
        return {} if self.parsed is None else dict(self._node(self.parsed.attributes)._pairs())

    def __getitem__(self, name: str) -> "Node":
        """An attribute or a slot; NULL if there is none."""
        return self._attributes.get(name) or self._node(None)

    @property
    def absent(self) -> bool:
        return self.kind in ("NILVALUE", "NIL", "SYM")  # a slot stores NULL as a symbol

    @property
    def classes(self) -> list[str]:
        return self["class"].strings()

    def strings(self) -> list[str]:
        """A vector of text, with NA as the empty string; nothing for any other object."""
        return [self._text(item) or "" for item in self.parsed.value] if self.kind == "STR" else []

    def items(self) -> list[tuple[str, "Node"]]:
        """The parts of a list or an environment. One without a name is known by its position."""
        if self.kind == "ENV":
            buckets = [node for _, node in self._node(self.parsed.value.hash_table).items()]
            return [pair for chain in [self._node(self.parsed.value.frame), *buckets] for pair in chain._pairs()]
        if self.kind != "VEC":
            return list(self._pairs())
        names = self["names"].strings() or [""] * len(self.parsed.value)
        parts = zip(names, self.parsed.value, strict=True)
        return [(name or str(i), self._node(part)) for i, (name, part) in enumerate(parts, 1)]

    def vector(self) -> Any:
        """The values as a flat array, in R's order; None if the object isn't a vector of numbers or text."""
        if "Rle" in self.classes:
            return self["values"].vector().repeat(self["lengths"].vector().astype(int))
        if self.kind == "STR":
            return np.array([self._text(item) for item in self.parsed.value], object)
        if self.kind not in ("LGL", "INT", "REAL"):
            return None
        stored = self.parsed.value
        if "integer64" in self.classes:  # whole numbers, in the bits of doubles
            whole = np.asarray(stored).view(np.int64)
            if _INTEGER64_NA not in whole:
                return whole
            return np.array([None if number == _INTEGER64_NA else number for number in whole.tolist()], object)
        values = np.ma.filled(stored.astype(np.float64, copy=False), np.nan)
        if "factor" in self.classes:
            levels = np.array([None, *self["levels"].vector()], object)
            return pd.Categorical(levels[np.nan_to_num(values).astype(int)])
        if not self["na_values"].absent:  # SPSS's own missing values, as haven keeps them
            values = np.where(np.isin(values, self["na_values"].vector()), np.nan, values)
        if not self["na_range"].absent:
            low, high = self["na_range"].vector()
            values = np.where((low <= values) & (values <= high), np.nan, values)
        return values

    def value_labels(self) -> dict[Any, str]:
        """The label of each code, as the haven and foreign packages keep them."""
        labels = self["value.labels"] if self["labels"].absent else self["labels"]
        if self.kind not in ("INT", "REAL") or "factor" in self.classes or labels.vector() is None:
            return {}
        return dict(zip(pd.to_numeric(labels.vector(), errors="coerce"), labels["names"].strings(), strict=False))
