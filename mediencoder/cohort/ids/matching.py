"""Matching a file's names to the table's ids, where there is exactly one safe way."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from mediencoder.cohort.ids import measures
from mediencoder.cohort.ids.search import Finder, Place, outermost
from mediencoder.phrases import some

_PROBED = 2000
_OF_A_SUBJECT = re.compile(r"(.*[/\\]|.*(sample|subject|patient|participant|donor|\bid|\bs|intensity)[\W_]*)?", re.I)
_TCGA_TISSUE = re.compile(r"[-._](\d\d)")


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


def _numbered(ids: Collection[str]) -> bool:
    """Whether the ids are so small that any list of features, wells or runs would hold them by chance."""
    return sum(name.isdecimal() and int(name) < 1000 for name in ids) > len(ids) / 2


def _respelled(names: np.ndarray, wanted: set[str]) -> Matching:
    """The names as they stand, or as whole ids under the one respelling that matches most."""
    best = Matching(names)
    if wanted <= set(names):
        return best
    rules = [("ignoring letter case", str.casefold, str.casefold)]
    if not _numbered(wanted):
        rules.append(("as R rewrites them (101 as X101, a-b as a.b)", _in_r, str))
    for rule, ours, theirs in rules:
        known, taken = {ours(name): name for name in wanted}, wanted.intersection(names)
        if len(known) == len(wanted) and not (taken and ours is str.casefold):
            ids = np.array([name if name in wanted else known.get(theirs(name), name) for name in names], object)
            if (found := Matching(ids, rule)).count(wanted) > best.count(wanted):
                best = found
    return best


def _frames(places: Sequence[Place]) -> list[str]:
    return [frame for frame, _ in Counter(place.frame for place in places).most_common()]


def _taken(names: np.ndarray, chosen: Sequence[Place], others: Sequence[Place], rule: str) -> Matching:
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
    return _taken(names, chosen, others, f"by the pattern {pattern!r}")


def _is_sequencers(place: Place) -> bool:
    """Illumina numbers the samples of a run S1, S2 and so on, and puts that after each one's own name."""
    return bool(place.before and re.fullmatch(r"S\d+", place.subject) and re.match(r"_(L00\d|[RI]\d_001)", place.after))


def _one_a_name(names: np.ndarray, finder: Finder, size: int) -> list[Place]:
    """The id in each name that has exactly one. A frame that many names share decides between several."""
    found = [[p for p in finder.places(i, name) if not _is_sequencers(p)] for i, name in enumerate(names)]
    shared = Counter(place.frame for places in found for place in places)
    # Ids that run into the letters around them, as in S1Aligned.out, count only if many do so alike.
    joined = Counter((p.before[-1:], p.after[:7]) for places in found for p in places if not p.apart)
    result = []
    for places in found:
        places = [p for p in places if p.apart or joined[p.before[-1:], p.after[:7]] > max(size / 4, 2)]
        most = max((shared[place.frame] for place in places), default=0)
        places = outermost([place for place in places if most < 3 or shared[place.frame] == most])
        if len({place.subject for place in places}) == 1:
            result.append(places[-1])
    return result


def _repeated(places: Sequence[Place]) -> list[Place]:
    """The places of the first subject that has several."""
    by_subject = defaultdict(list)
    for place in places:
        by_subject[place.subject].append(place)
    return next((listed for listed in by_subject.values() if len(listed) > 1), [])


def _best_measure(places: list[Place]) -> list[Place]:
    """The places of the fittest measure that most subjects have; all of them, if there is none."""
    by_rank = defaultdict(list)
    for place in places:
        by_rank[measures.rank(place.before, place.after)].append(place)
    subjects = len({place.subject for place in places})
    common = [rank for rank, listed in by_rank.items() if len({place.subject for place in listed}) > 0.9 * subjects]
    return by_rank[min(common)] if common else places


def _doubt(names: np.ndarray, places: Sequence[Place], wanted: set[str]) -> str:
    """Why these places can't be trusted, or nothing."""
    frames = _frames(places)
    tissues = Counter(m[1] for p in places if p.subject.startswith("TCGA") and (m := _TCGA_TISSUE.match(p.after)))
    if len(tissues) > 1 and all(len(place.subject) == 12 for place in places):
        return (
            f"Its barcodes start with the ids, but are of several kinds of tissue ({some(sorted(tissues))}). "
            f'Pick one, as in `id_pattern: "{{id}}{places[0].after[0]}{min(tissues)}*"` beside the file.'
        )
    if several := _repeated(places):
        return (
            f"The ids are inside its names, but {several[0].subject!r} is in several: "
            f"{some([names[place.position] for place in several])}. Pick one for each subject, as in "
            f"`id_pattern: '{frames[0]}'` beside the file, where * stands for any text."
        )
    by_chance = _numbered(wanted) or (all(map(str.isdecimal, wanted)) and len(names) > 5 * len(places))
    if by_chance and not (len(frames) == 1 and _OF_A_SUBJECT.fullmatch(places[0].before)):
        return (
            f"Names such as {names[places[0].position]!r} hold the ids, but numbers can do so by chance. "
            f"If that is subject {places[0].subject}, set `id_pattern: '{frames[0]}'` beside the file."
        )
    return ""


def _skeleton(place: Place) -> tuple[int, ...]:
    """How many parts a file's name has on each side of its id."""
    sides = re.split(r"[/\\]", place.before)[-1], place.after
    return tuple(len(re.findall(r"[^\W_]+", side)) for side in sides)


def _inside(names: np.ndarray, wanted: set[str]) -> Matching:
    """The names as ids that stand inside them."""
    finder = Finder(wanted)
    probed = names[:: 1 + len(names) // _PROBED]
    if not any(next(finder.places(0, name), None) for name in probed):
        return Matching(names)
    places = _one_a_name(names, finder, min(len(wanted), len(names)))
    if len({place.subject for place in places}) < 3:
        return Matching(names)
    chosen = _best_measure(places) if _repeated(places) else places
    if doubt := _doubt(names, chosen, wanted):
        return Matching(names, doubt=doubt)
    # One name built unlike nearly all others, such as S1-2.bam among S2.bam and S3.bam, may be another subject's.
    usual, count = Counter(map(_skeleton, chosen)).most_common(1)[0]
    odd = {place for place in chosen if _skeleton(place) != usual} if count >= 0.9 * len(chosen) else set()
    chosen = [place for place in chosen if place not in odd]
    frames = _frames(chosen)
    rule = f"by the pattern {frames[0]!r}" if len(frames) == 1 else f"inside longer names ({some(frames, 2)})"
    if frames == ["{id}"]:
        rule = "ignoring letter case and the kind of punctuation"
    return _taken(names, chosen, [place for place in places if place not in odd], rule)


def _around(names: np.ndarray, wanted: set[str]) -> Matching:
    """The names as parts of the table's ids, where those are the longer ones."""
    ours, theirs = np.array(sorted(wanted), object), set(names) - {""}
    if len(theirs) > 20 * len(ours) + _PROBED or _numbered(theirs):
        return Matching(names)
    found = _inside(ours, theirs)
    longer = {short: long for short, long in zip(found.ids, ours, strict=True) if short in theirs}
    if not found.rule or found.passed_over:
        return Matching(names)
    return Matching(np.array([longer.get(name, name) for name in names], object), f"in the table {found.rule}")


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


def by_search(names: np.ndarray, wanted: set[str]) -> Matching:
    """Match ids inside the names, or the names inside the ids."""
    found = _inside(names, wanted)
    return found if found.rule or found.doubt else _around(names, wanted)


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
    for name in () if _numbered(ours) else sorted(spare)[:_PROBED]:
        if any(place.apart for place in finder.places(0, name)):
            return (
                f" If names such as {name!r} stand for the ids in them, set `id_pattern: '*{{id}}*'` beside the file."
            )
    return ""
