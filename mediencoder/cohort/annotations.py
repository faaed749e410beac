"""What the user says about columns: which mediators form a group, and what each column is called in a report."""

import fnmatch
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.cohort.ledger import Ledger
from mediencoder.config.annotations import AnnotationFile
from mediencoder.errors import InputError
from mediencoder.io.cells import as_id, spelled, tidy
from mediencoder.io.formats import read_table
from mediencoder.io.gene_sets import read_gmt
from mediencoder.wording.phrases import counted, nearest, some


@dataclass(frozen=True)
class Annotations:
    """Lists of text by name: each group's members, or each column's one label."""

    source: str
    entries: dict[str, list[str]]
    written_out: bool
    """Whether the user wrote each entry for these data. A catalogue also lists what wasn't measured."""


def _text(value: object) -> str:
    return "" if value is pd.NA else tidy(spelled(value))


def _pairs(source: AnnotationFile, key: str) -> tuple[str, list[tuple[str, str]]]:
    """The file's name, and each name in it with its entry under `column`."""
    assert source.column
    table = read_table(source, list(filter(None, [source.id, source.column])))
    by_row_names = table.labels is not None and (source.id is None or table.find(source.id) is None)
    names = table.ids(None if by_row_names else table.position(source.id, f"{key}.id") if source.id else 0)
    entries = table.cells(table.position(source.column, f"{key}.column"))
    return table.source, [(name, entry) for name, entry in zip(names, entries, strict=True) if name and entry]


def _by_group(source: str, pairs: Sequence[tuple[str, str]]) -> Annotations:
    members: dict[str, list[str]] = {}
    for name, group in pairs:
        if group:
            members.setdefault(group, []).append(name)
    return Annotations(source, members, written_out=False)


def _gene_sets(path: Path) -> Annotations:
    members: dict[str, list[str]] = {}
    for each in read_gmt(path):
        place = f"{path.name}, line {each.line}"
        if each.fields < 2 or not each.name:
            raise InputError(
                f"{place} isn't a line of a GMT file, which has a group's name, a description and the members, with "
                "tabs between. For a table with a row for each mediator, name its columns: "
                "`groups: {file: ..., id: name, column: class}`."
            )
        if not each.members:
            raise InputError(
                f"{place}: the group {each.name!r} is empty. List its members after its name and description, or "
                "delete the line. For a table with a row for each mediator, set `groups.id` and `groups.column`."
            )
        if each.name in members:
            raise InputError(f"{place}: the group {each.name!r} is there twice. Rename one, or delete it.")
        members[each.name] = each.members
    return Annotations(path.name, members, written_out=False)


def read_groups(groups: Any) -> Annotations | None:
    """The members of each group, from a file, a mapping of groups to names, or a Series of columns' groups."""
    if groups is None:
        return None
    if isinstance(groups, AnnotationFile):
        return _by_group(*_pairs(groups, "groups")) if groups.column else _gene_sets(Path(groups.file))
    if isinstance(groups, pd.Series):
        return _by_group("`groups`", [(_text(name), _text(group)) for name, group in groups.items()])
    if not isinstance(groups, Mapping):
        raise InputError(
            'groups must map each group to its mediators, as in {"lipids": ["SM 16:1", "PC*"]}, or be a Series that '
            "has each mediator's name in its index and its group as the value."
        )
    members = {}
    for group, names in groups.items():
        listed = list(names) if pd.api.types.is_list_like(names) else [] if names is None else [names]
        if not (name := _text(group)) or name in members:
            raise InputError(f"`groups` has a name that is blank or there twice ({name!r}). Give each group its own.")
        if not listed:
            raise InputError(f"The group {name!r} of `groups` is empty. List its mediators, or remove it.")
        if any(isinstance(each, bool | np.bool_) for each in listed):
            raise InputError(f"The group {name!r} of `groups` is a mask. List its mediators' names: `columns[mask]`.")
        members[name] = [_text(each) for each in listed]
    return Annotations("`groups`", members, written_out=True)


def read_labels(labels: Any) -> Annotations | None:
    """Each column's label, from a codebook, a mapping or a Series."""
    if labels is None:
        return None
    if isinstance(labels, AnnotationFile):
        if not labels.column:
            raise InputError(f"Say which column of {Path(labels.file).name} holds the labels: set `labels.column`.")
        source, pairs = _pairs(labels, "labels")
    elif isinstance(labels, Mapping | pd.Series):
        source, pairs = "`labels`", [(_text(name), _text(label)) for name, label in labels.items()]
    else:
        raise InputError('labels must map columns to text, as in {"crp": "C-reactive protein (mg/L)"}.')
    entries: dict[str, list[str]] = {}
    for name, label in pairs:
        if label and entries.setdefault(name, [label]) != [label]:
            raise InputError(f"{source} gives {name!r} two labels, {entries[name][0]!r} and {label!r}. Keep one.")
    return Annotations(source, entries, written_out=isinstance(labels, Mapping))


def group_positions(
    groups: Annotations, names: Sequence[str], origins: Sequence[str], ledger: Ledger
) -> dict[str, np.ndarray]:
    """Each group's positions among the mediators `names`, which were made from the user's columns `origins`."""
    places: dict[str, list[int]] = {}
    for j, both in enumerate(zip(names, origins, strict=True)):
        for name in set(both):
            places.setdefault(as_id(name), []).append(j)

    def matches(member: str) -> list[int]:
        if as_id(member) in places or not (groups.written_out and set(member) & set("*?[")):
            return places.get(as_id(member), [])
        return [j for name in places if fnmatch.fnmatchcase(name, member) for j in places[name]]

    listed = dict.fromkeys(member for members in groups.entries.values() for member in members)
    found = {member: matches(member) for member in listed}
    unmatched = [member for member in listed if not found[member]]
    positions = {group: sorted({j for m in members for j in found[m]}) for group, members in groups.entries.items()}
    empty = [group for group, own in positions.items() if not own]
    if not listed:
        raise InputError(f"{groups.source} holds no group. List some, or remove `groups`.")
    if len(empty) == len(positions) or (empty and groups.written_out):
        whose = f"The group {empty[0]!r} of {groups.source}" if groups.written_out else groups.source
        theirs = groups.entries[empty[0]] if groups.written_out else unmatched
        raise InputError(
            f"{whose} names none of the mediators analysed. It has {some(theirs, 3)}, and they are named like "
            f"{some(names, 3)}.{nearest(theirs[0], names)} Use the same kind of name in both, in the same case."
        )
    grouped = {j for own in positions.values() for j in own}
    ledger.counts["groups"] = {
        "source": groups.source,
        "used": len(positions) - len(empty),
        "left_out": len(empty),
        "names": len(listed),
        "names_unmatched": len(unmatched),
        "columns_ungrouped": len(names) - len(grouped),
    }
    if unmatched:
        ledger.warn(
            "left_out",
            f"Left out {len(unmatched):,} of the {counted(len(listed), 'name')} in {groups.source}, which match no "
            f"mediator analysed: {some(unmatched, 8)}."
            + (f" That leaves out {counted(len(empty), 'group')} whole: {some(empty)}." if empty else "")
            + " If they were measured, spell them as in the data.",
        )
    return {group: np.array(own, np.intp) for group, own in positions.items() if own}


def column_labels(labels: Annotations, used: Mapping[str, str], at_hand: set[str], ledger: Ledger) -> dict[str, str]:
    """The label of each name in `used`, which maps the cohort's names to the user's.

    `at_hand` holds the names of all columns that were read, since one set of labels serves many analyses.
    """
    texts = {name: text for name, (text,) in labels.entries.items()}
    unmatched = [name for name in texts if name not in at_hand and name not in used]
    if not labels.written_out and len(unmatched) == len(texts):
        raise InputError(
            f"{labels.source} labels none of the columns. It has {some(unmatched, 3) or 'no label'}, and they are "
            f"named like {some(used, 3)}. Check `labels.id` and `labels.column`; in Python, the Series' index."
        )
    if labels.written_out and unmatched:
        ledger.warn(
            "left_out",
            f"Left out {counted(len(unmatched), 'label')} that no column is named for: {some(unmatched, 8)}."
            f"{nearest(unmatched[0], used)} Spell the names under `labels` as in the data.",
        )
    # The level of a category and the file of a repeated name stand around the user's name, and stay.
    inherited = {name: name.replace(own, texts[own], 1) for name, own in used.items() if own in texts}
    return inherited | {name: texts[name] for name in used if name in texts}
