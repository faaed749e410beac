"""The `analyses` section: which keys of `data` are varied, and the `data` of each combination."""

import hashlib
import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mediencoder.config.base import Section
from mediencoder.config.data import Data, Outcome, Treatment
from mediencoder.config.files import TableFile
from mediencoder.errors import InputError
from mediencoder.wording.phrases import nearest

MOST_ANALYSES = 1000
_SECTIONS: dict[str, Any] = {"treatment": Treatment, "outcome": Outcome, "table": TableFile}
"""The keys of `data` that may be written as a plain name."""
_LONGEST_PART = 40


class Grid(Section):
    """The keys that turn a config into many analyses."""

    analyses: dict[str, Any]
    """For any keys of `data`, a list of choices or a mapping that names each. Every combination is run."""
    scheduler: str | None = None
    """Address of a Dask scheduler, to run the analyses on its workers."""


@dataclass(frozen=True)
class Combination:
    """One analysis of a grid."""

    choices: dict[str, str]
    """The name of its choice for each varied key."""
    data: dict[str, Any]
    folder: str
    """A name that is safe on any file system, and stays the same when choices are added."""


def combinations(analyses: Mapping[str, Any], data: Mapping[str, Any]) -> list[Combination]:
    """Every combination of choices, laid over `data`. The last key changes fastest."""
    if not analyses:
        raise InputError("analyses is empty. List choices for a key of data, as in `outcome: [bmi, sbp]`.")
    for key, listed in analyses.items():
        _check_varied(key, listed)
    if (count := math.prod(map(len, analyses.values()))) > MOST_ANALYSES:
        sizes = " × ".join(f"{len(listed):,} of {key}" for key, listed in analyses.items())
        raise InputError(
            f"analyses asks for {count:,} analyses ({sizes}), and a config may have {MOST_ANALYSES:,} at the most. "
            "List fewer choices, or split it into several configs."
        )
    named = {key: _named(key, listed) for key, listed in analyses.items()}
    grid = [dict(zip(named, names, strict=True)) for names in itertools.product(*named.values())]
    folders = ["--".join(map(_safe, choices.values()))[: 3 * _LONGEST_PART] for choices in grid]
    times, found = Counter(folder.lower() for folder in folders), []
    for choices, folder in zip(grid, folders, strict=True):
        own = dict(data)
        for key in sorted(choices, key=lambda key: "." in key):  # a part is set after its whole
            own = _laid_over(own, key, named[key][choices[key]])
        found.append(Combination(choices, own, f"{folder}-{_mark(choices)}" if times[folder.lower()] > 1 else folder))
    return found


def kept_beside(analyses: Mapping[str, Any], data: Mapping[str, Any]) -> dict[str, list[str]]:
    """For each key with a plain name among its choices, the parts of it in `data` that such a choice keeps."""
    kept = {}
    for key, section in _SECTIONS.items():
        if key in analyses and not all(isinstance(each, Mapping) for each in _named(key, analyses[key]).values()):
            kept[key] = [part for part in _as_section(key, data.get(key)) if part != section.main]
    return {key: parts for key, parts in kept.items() if parts}


def _check_varied(key: str, listed: Any) -> None:
    whole, dot, part = key.partition(".")
    if whole not in Data.model_fields:
        hint = nearest(whole, Data.model_fields) or f" They are {', '.join(Data.model_fields)}."
        raise InputError(f"analyses: unknown key {key!r}. Only keys of data can be varied.{hint}")
    if dot and whole != "where" and (whole not in _SECTIONS or part not in _SECTIONS[whole].model_fields):
        hint = nearest(part, _SECTIONS[whole].model_fields) if whole in _SECTIONS else ""
        raise InputError(f"analyses: unknown key {key!r}.{hint or f' Vary {whole} as a whole.'}")
    if not isinstance(listed, list | tuple | Mapping) or not listed:
        raise InputError(
            f"analyses.{key} should be a list of choices, or a mapping that names each, but it is {listed!r}. "
            "A value that is the same in every analysis belongs under data."
        )


def _named(key: str, listed: Any) -> dict[str, Any]:
    """Each choice by its name. One that is there twice would count twice in the q-values."""
    values = list(listed.values() if isinstance(listed, Mapping) else listed)
    names = [str(name) for name in listed] if isinstance(listed, Mapping) else list(map(_words, values))
    if not isinstance(listed, Mapping) and key in _SECTIONS:
        brief = [_words(_as_section(key, value).get(_SECTIONS[key].main, value)) for value in values]
        names = brief if len(set(brief)) == len(brief) else names
    for texts in ([json.dumps(value, sort_keys=True, default=str) for value in values], names):
        if twice := [names[k] for k, text in enumerate(texts) if text in texts[:k]]:
            raise InputError(f"analyses.{key}: the choice {twice[0]!r} repeats an earlier one. Remove it.")
    return dict(zip(names, values, strict=True))


def _words(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_words(item)}".removeprefix("column ") for key, item in value.items()) or "none"
    if isinstance(value, list | tuple):
        return " + ".join(map(_words, value)) or "none"
    return "none" if value is None else str(value)


def _mark(value: object) -> str:
    return hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()[:6]


def _safe(name: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9_.]+", "_", name).strip("._")[:_LONGEST_PART]
    reserved = re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", plain, re.IGNORECASE)  # by Windows
    return plain if plain == name and plain and not reserved else f"{plain.replace('.', '_')}_{_mark(name)}"


def _as_section(key: str, value: Any) -> dict[str, Any]:
    if value is None or isinstance(value, Mapping):
        return dict(value or {})
    if key not in _SECTIONS:
        raise InputError(
            f"{key} should map columns to their values, as in {{sex: F}}, but it is {value!r}. To vary it, write "
            "`where: {women: {sex: F}, men: {sex: M}}` or `where.sex: [F, M]` under analyses."
        )
    return {_SECTIONS[key].main: value}


def _laid_over(data: Mapping[str, Any], key: str, choice: Any) -> dict[str, Any]:
    """A filter adds to those in `data`, and a plain name keeps the rest of its section. All else replaces."""
    whole, dot, part = key.partition(".")
    stands_alone = whole in _SECTIONS and not dot and isinstance(choice, Mapping) and _SECTIONS[whole].main in choice
    if stands_alone or whole not in (*_SECTIONS, "where"):
        value = choice
    else:
        parts = _as_section(whole, data.get(whole)) | ({part: choice} if dot else _as_section(whole, choice))
        value = {name: item for name, item in parts.items() if item is not None} or None
    return {name: item for name, item in {**data, whole: value}.items() if item is not None}
