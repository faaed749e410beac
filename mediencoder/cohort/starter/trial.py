"""Trying a guessed `data` section on its files, and taking the advice that comes back."""

import contextlib
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from mediencoder.cohort.join import own_ids, read_joined
from mediencoder.cohort.loading import load_cohort
from mediencoder.cohort.starter import guesses
from mediencoder.cohort.starter.survey import Survey
from mediencoder.config.data import Data
from mediencoder.config.files import Source, TableFile
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError
from mediencoder.io.formats import objects, read_table
from mediencoder.io.table import Table

TRIED_BYTES = 2**27
"""Larger files aren't read for the sake of a guess."""
_OF_SCALE = ("shares", "zeros_look_missing", "unequal_depth", "skewed_block")


def is_small(path: Path) -> bool:
    return path.is_file() and path.stat().st_size <= TRIED_BYTES


def subjects_table(path: Path) -> tuple[Table, dict[str, str]]:
    """The table in a file, and the keys that pick it. Of several R data frames it is the one with the fewest cells."""
    try:
        table = read_table(TableFile(file=str(path)), annotations=True)
    except InputError:
        tables = [read_table(TableFile(file=str(path), object=name), annotations=True) for name in objects(path)]
        if not (tables := [table for table in tables if table.named and len(table.names) > 1]):
            raise
        table = min(tables, key=lambda table: (len(table) < 10, table.values.size))
    return table, {"object": table.object} if table.partial and table.object else {}


def joining(table: Table, ids: list[str | None], path: Path) -> tuple[str | None, list[dict[str, Any]]]:
    """The first of the possible `ids` by which the file at `path` joins the table, and the keys of its blocks."""
    parts: list[dict[str, Any]] = [{"object": name} for name in objects(path) if name != table.object]
    for name in ids[:4]:
        found, cure = [], None
        for keys in parts if len(parts) == 1 else [{}, *parts]:
            try:
                source = Source(file=str(path), **keys)
                joined = read_joined(source, table, own_ids(table, name)[0], name)
            except InputError as error:
                cure = cure or re.search(r"`id_pattern: (['\"])(.+?)\1`", str(error))
                continue
            if (joined.rows >= 0).mean() > 0.1 and len(joined.table.names) > len(joined.table.stray):
                found.append(keys)
                if not keys:
                    break
        if found or cure:
            return name, found or ([{"id_pattern": cure[2]}] if cure else [])
    return ids[0], parts[-1:] or [{}]


def outcome_beside(path: Path, others: Collection[Path], id_name: str) -> tuple[Path, dict[str, Any]] | None:
    """The one table of the same kind in the folder of `path` that has its id column and an outcome, and that role."""
    found = []
    beside = [other for other in sorted(path.parent.glob(f"*{path.suffix}")) if other not in (path, *others)]
    for other in (other for other in beside[:10] if other.is_file() and other.stat().st_size <= 2**22):
        with contextlib.suppress(InputError):
            survey = Survey(read_table(TableFile(file=str(other)), [id_name]))
            column = survey.table.find(id_name)
            if column is not None and column in survey.free and len(survey.free) <= 20:
                survey.take([column])
                found += [(other, role)] if (role := guesses.outcome(survey, None)) else []
    return found[0] if len(found) == 1 else None


def advice(data: dict[str, Any], folder: Path) -> tuple[dict[str, Any], str]:
    """The keys that the mediators' scale calls for, and the error that the section still gives, if any."""
    try:
        cohort = load_cohort(Data.model_validate(data), Missing(), folder)
    except InputError as error:
        return {}, str(error)
    for notice in (notice for notice in cohort.notices if notice.code in _OF_SCALE):
        keys: dict[str, Any] = {"missing_values": [0]} if notice.code == "zeros_look_missing" else {}
        if named := re.search(r"`transform: (\w+)`", notice.message):
            keys["transform"] = named[1]
        return keys, ""
    return {"transform": "log"} if any(notice.code == "zeros_missing" for notice in cohort.notices) else {}, ""
