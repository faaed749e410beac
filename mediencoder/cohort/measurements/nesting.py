"""Features that add up other features: the levels of a taxonomy, and pathways split by species."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

_RANK = re.compile(r"(?:^|[|;] ?)([a-z])__?[^|;]*$")
_STRATUM = re.compile(r"[^|]+\|(g__.+|s__.+|unclassified)")
_WORDS = {"p": "phylum", "c": "class", "o": "order", "f": "family", "g": "genus", "s": "species"}


def _parents(names: Sequence[str]) -> dict[int, int]:
    """For each name that extends another as a path does, the nearest such other."""
    paths = [j for j, name in enumerate(names) if "|" in name or ";" in name]
    known = dict(zip(names, range(len(names)), strict=True)) if paths else {}
    parents = {}
    for j in paths:
        above = (names[j][: mark.start()] for mark in reversed(list(re.finditer(r"[|;]", names[j]))))
        if (parent := next((known[name] for name in above if name in known), None)) is not None:
            parents[j] = parent
    return parents


def _holds(values: np.ndarray, parents: dict[int, int]) -> bool:
    """Whether parents are at least their children. A taxon that holds only what couldn't be resolved further isn't."""
    children, above = values[:, list(parents)], values[:, list(parents.values())]
    seen = ~np.isnan(children + above) & (children != 0)
    return bool(seen.any() and (above >= children - 0.02 * np.abs(children))[seen].mean() > 0.97)


def other_levels(ranks: Sequence[str]) -> tuple[list[int], str]:
    """The positions of all taxa but those of the finest main rank, down to species; and why they are left out."""
    finest = next((letter for letter in reversed(_WORDS) if letter in ranks), None)
    if finest is None:
        return [], ""
    return [j for j, rank in enumerate(ranks) if rank != finest], f"from nested levels other than {_WORDS[finest]}"


def stated_rank(cell: str) -> str:
    """The letter of a main rank that is written as `S` or `species`. Any other text stays as it is."""
    return {word: letter for letter, word in _WORDS.items()}.get(cell.lower(), cell.lower())


def _stacked_levels(names: Sequence[str], values: np.ndarray) -> tuple[list[int], str]:
    """As `other_levels`, for taxa named without their lineage (`g__Blautia`), if a coarser rank covers the finest."""
    if not all(name[1:3] == "__" for name in names[:: 1 + len(names) // 20][1:-1]):
        return [], ""
    ranks = np.array([found[1] if (found := _RANK.search(name)) else "" for name in names])
    left_out, reason = other_levels(list(ranks))
    finest = np.nansum(np.delete(values, left_out, axis=1), axis=1)
    for rank in set(ranks[left_out]) - {""}:
        total = np.nansum(values[:, ranks == rank], axis=1)
        if ((0.98 * finest <= total) & (total <= 1.5 * finest)).all():
            return [j for j in left_out if ranks[j]], reason
    return [], ""


def nested(names: Sequence[str], values: np.ndarray) -> tuple[list[int], str, str]:
    """The positions of the features to leave out so that nothing is counted twice, the reason, and advice.

    Parameters
    ----------
    values
        Some subjects' values, shape (subjects, len(names)).
    """
    parents = _parents(names)
    if len(parents) < 2:
        return *_stacked_levels(names, values), ""
    strata = [j for j, parent in parents.items() if _STRATUM.fullmatch(names[j]) and not _RANK.search(names[parent])]
    if len(strata) > len(parents) / 2:
        return strata, "splitting another by species", " To analyse those instead, set `columns: '*|*'`."
    ranks = [found[1] if (found := _RANK.search(name)) else "" for name in names]
    # Protein groups such as P1 and P1;P2 share a stem, but only a few do and neither holds the other.
    if not (any(ranks) or len(parents) > len(names) / 2) or not _holds(values, parents):
        return [], "", ""
    left_out, reason = other_levels(ranks)
    if left_out and Counter(ranks)[""] < len(names) / 2:
        advice = " For a coarser level, `exclude` the finer ones: `exclude: '*s__*'` leaves the genera."
        return [j for j in left_out if ranks[j]], reason, advice
    return sorted(set(parents.values())), "adding up the nested levels below them", ""
