"""Matching a file's names to the table's ids, whole or by the user's pattern."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from mediencoder.cohort.ids.places import Finder, Place, outermost
from mediencoder.io.cells import GROUPED_ID

PROBED = 2000


@dataclass(frozen=True)
class Matching:
    """A file's names, read as the table's ids."""

    ids: np.ndarray
    """For each name its id, or else the name itself; empty for a further measure of a subject."""
    rule: str = ""
    """How they were matched, if not as they stand. It completes "The ids were matched ..."."""
    doubt: str = ""
    """Why a way to match them wasn't taken, and the cure."""
    passed_over: list[str] = field(default_factory=list)
    """The names of the further measures."""

    def count(self, wanted: set[str]) -> int:
        return len(wanted.intersection(self.ids))


def _in_r(name: str) -> str:
    """What R's `make.names` turns a name into."""
    return re.sub(r"[^\w.]", ".", name if re.match(r"[^\W\d_]|\.(?!\d)", name) else "X" + name)


def _parts(name: str) -> tuple[str, ...]:
    """A name's words and numbers, so that `S-007` is `S7` while `1-11` isn't `11-1`."""
    if GROUPED_ID.fullmatch(name):  # a spreadsheet grouped its thousands
        name = re.sub(r"\D", "", name)
    return tuple(part.lstrip("0") for part in re.findall(r"\d+|[^\W\d_]+|^[-+]|[+*#']+|-$", name))


def numbered(ids: Collection[str]) -> bool:
    """Whether the ids are so small that any list of features, wells or runs would hold them by chance."""
    return sum(name.isdecimal() and int(name) < 1000 for name in ids) > len(ids) / 2


def _respelled(names: np.ndarray, wanted: set[str]) -> Matching:
    """The names as they stand, or as whole ids under the one respelling that matches most."""
    best = Matching(names)
    if wanted <= set(names):
        return best
    rules: list[tuple[str, Callable[[str], object], Callable[[str], object]]] = []
    if not wanted.intersection(names):
        rules.append(("ignoring letter case", str.casefold, str.casefold))
    if not numbered(wanted):
        rules.append(("as R rewrites them (101 as X101, a-b as a.b)", _in_r, str))
    rules.append(("ignoring leading zeros and punctuation", _parts, _parts))
    for rule, ours, theirs in rules:
        known = {ours(name): name for name in wanted}
        if len(known) < len(wanted) or not any(theirs(name) in known for name in names[:: 1 + len(names) // PROBED]):
            continue
        ids = np.array([name if name in wanted else known.get(theirs(name), name) for name in names], object)
        if len(set(ids)) == len(set(names)) and (found := Matching(ids, rule)).count(wanted) > best.count(wanted):
            best = found
    return best


def matched_at(names: np.ndarray, chosen: Sequence[Place], others: Sequence[Place], rule: str) -> Matching:
    """The names with the `chosen` places as their ids, and without the `others`."""
    ids = names.copy()
    passed = sorted({place.position for place in others} - {place.position for place in chosen})
    ids[passed] = ""
    for place in chosen:
        ids[place.position] = place.subject
    example = f"{rule}: {names[chosen[0].position]!r} is {chosen[0].subject!r}"
    return Matching(ids, example, passed_over=list(names[passed]))


def _by_pattern(names: np.ndarray, wanted: set[str], pattern: str) -> Matching:
    before, after = (re.compile(re.escape(part).replace(r"\*", ".*")) for part in pattern.split("{id}"))
    fits, finder = re.compile(f"{before.pattern}.+{after.pattern}"), Finder(wanted)
    chosen: list[Place] = []
    others: list[Place] = []
    for i, name in enumerate(names):
        places = list(finder.places(i, name))
        fitting = [p for p in places if before.fullmatch(p.before) and after.fullmatch(p.after)]
        if len({place.subject for place in outermost(fitting)}) > 1:
            return Matching(np.full(len(names), "", object), doubt=f"{name!r} holds two ids. Narrow `id_pattern`.")
        chosen += outermost(fitting)[:1]
        others += [place for place in places if name in wanted or not fits.fullmatch(name)]
    if not chosen:
        return Matching(np.full(len(names), "", object), doubt=f"None fits `id_pattern: {pattern!r}`.")
    return matched_at(names, chosen, others, f"by the pattern {pattern!r}")


def _without_further_measures(found: Matching, wanted: set[str]) -> Matching:
    """Where the ids stand alone, what most subjects have beside them (`S1 Detection Pval`) is another measure."""
    names, matched = found.ids, found.count(wanted)
    if not matched or len(names) < 1.5 * matched or len(names) > 20 * matched:
        return found
    finder = Finder(wanted.intersection(names))
    places = [p for i, name in enumerate(names) if name not in wanted for p in finder.places(i, name) if p.apart]
    shared = Counter(place.frame for place in places)
    passed = sorted({place.position for place in places if shared[place.frame] > max(matched / 2, 2)})
    ids = names.copy()
    ids[passed] = ""
    return Matching(ids, found.rule, passed_over=list(names[passed]))


def as_they_stand(names: np.ndarray, wanted: set[str], pattern: str | None) -> Matching:
    """Match whole names, or by the user's `pattern`."""
    if pattern:
        return _by_pattern(names, wanted, pattern)
    return _without_further_measures(_respelled(names, wanted), wanted)


def near_miss(ours: set[str], theirs: set[str]) -> str:
    """Why ids that don't match look as if they should."""
    rewritings = {
        "R seems to have rewritten them (101 as X101, a-b as a.b): read the file there with check.names = FALSE, "
        "or set `id_pattern`, as in 'X{id}'.": lambda name: re.sub(r"[^\w.]", ".", re.sub(r"^X(?=[\d_.])", "", name)),
        "They differ in leading zeros, which spreadsheets drop: store the ids as text.": lambda name: name.lstrip("0"),
        "They differ in letter case.": str.casefold,
        "They differ in punctuation, such as a thousands separator.": lambda name: re.sub(r"[\W_]", "", name),
    }
    lost, spare = ours - theirs, theirs - ours
    for hint, rewrite in rewritings.items():
        if set(map(rewrite, lost)) & set(map(rewrite, spare)) - {""}:
            return " " + hint
    finder = Finder(lost)
    for name in () if numbered(ours) else sorted(spare)[:PROBED]:
        if any(place.apart for place in finder.places(0, name)):
            return (
                f" If names such as {name!r} stand for the ids in them, set `id_pattern: '*{{id}}*'` beside the file."
            )
    return ""
