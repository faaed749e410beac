"""Files that were read for one analysis, kept for the next."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mediencoder.cohort.join import Joined, read_joined
from mediencoder.config.data import Data
from mediencoder.config.files import Source, TableFile
from mediencoder.io.formats import read_table
from mediencoder.io.table import Table


class Shelf:
    """Reads each file once for all of `analyses`. Every one of them gets the cohort that it would get alone."""

    def __init__(self, analyses: Iterable[Data] = ()) -> None:
        self._as_text = frozenset(name for data in analyses for name in data.label_columns)
        self._tables: dict[object, Table] = {}
        self._joined: dict[object, Joined] = {}

    def table(self, options: TableFile, as_text: Sequence[str]) -> Table:
        """The main table. Loading blanks some of its cells in place, so each analysis gets a copy."""
        key = options, self._as_text.union(as_text)
        if key not in self._tables:
            self._tables[key] = read_table(options, sorted(key[1]), annotations=True)
        table = self._tables[key]
        parts = {name: copy.copy(getattr(table, name)) for name in ("names", "text", "stray", "factors", "notices")}
        return replace(table, values=table.values.copy("K") if table.values.flags.writeable else table.values, **parts)

    def joined(
        self,
        source: Source,
        main: Table,
        ids: np.ndarray | None,
        id_name: str | None,
        as_text: Sequence[str] = (),
        copies: str | None = None,
    ) -> Joined:
        """What `read_joined` gives. Nothing writes to it, so analyses share it."""
        whole = source.model_copy(update={"columns": (), "exclude": (), "transform": None})
        wanted = self._as_text.union(as_text)
        key = whole, main.source, len(main), None if ids is None else tuple(ids), id_name, wanted, copies
        if key not in self._joined:
            self._joined[key] = read_joined(source, main, ids, id_name, sorted(wanted), copies)
        return self._joined[key]
