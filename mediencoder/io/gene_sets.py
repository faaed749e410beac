"""Reading a GMT file: on each line a set's name, a description and its members, with tabs between."""

import itertools
from pathlib import Path
from typing import NamedTuple

from mediencoder.errors import InputError
from mediencoder.io.cells import tidy
from mediencoder.io.streams import line_batches


class GeneSet(NamedTuple):
    """One line that isn't blank."""

    name: str
    members: list[str]
    line: int
    fields: int
    """How many fields the line has. A well-formed one has three or more."""


def read_gmt(path: Path) -> list[GeneSet]:
    """The sets in the file's order, without judging them."""
    if not path.is_file():
        raise InputError(f"{path}: the pathway file can't be read (there is no such file). Check the path.")
    sets = []
    for number, raw in enumerate(itertools.chain.from_iterable(line_batches(path)), 1):
        if raw.strip():
            fields = [tidy(field) for field in raw.decode("utf-8-sig", errors="replace").split("\t")]
            sets.append(GeneSet(fields[0], list(dict.fromkeys(filter(None, fields[2:]))), number, len(fields)))
    return sets
