"""Matching ids that stand inside paths, prefixes, suffixes and barcodes, where there is exactly one safe way."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from mediencoder.cohort.ids import measures
from mediencoder.cohort.ids.matching import PROBED, Matching, matched_at, numbered
from mediencoder.cohort.ids.places import Finder, Place, outermost
from mediencoder.wording.phrases import some

_OF_A_SUBJECT = re.compile(r"(.*[/\\]|.*(sample|subject|patient|participant|donor|\bid|\bs|intensity)[\W_]*)?", re.I)
_TCGA_TISSUE = re.compile(r"[-._](\d\d)")


def _frames(places: Sequence[Place]) -> list[str]:
    return [frame for frame, _ in Counter(place.frame for place in places).most_common()]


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
    if all(measures.rank(place.before, place.after) == measures.QUALITY for place in places):
        return (
            f"Names such as {names[places[0].position]!r} hold the ids, but seem to be quality figures. "
            f"If they are the measurements, set `id_pattern: '{frames[0]}'` beside the file."
        )
    by_chance = numbered(wanted) or (all(map(str.isdecimal, wanted)) and len(names) > 5 * len(places))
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
    probed = names[:: 1 + len(names) // PROBED]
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
    return matched_at(names, chosen, [place for place in places if place not in odd], rule)


def _around(names: np.ndarray, wanted: set[str]) -> Matching:
    """The names as parts of the table's ids, where those are the longer ones."""
    ours, theirs = np.array(sorted(wanted), object), set(names) - {""}
    if len(theirs) > 20 * len(ours) + PROBED or numbered(theirs):
        return Matching(names)
    found = _inside(ours, theirs)
    longer = {short: long for short, long in zip(found.ids, ours, strict=True) if short in theirs}
    if not found.rule or found.passed_over:
        return Matching(names)
    return Matching(np.array([longer.get(name, name) for name in names], object), f"in the table {found.rule}")


def by_search(names: np.ndarray, wanted: set[str]) -> Matching:
    """Match ids inside the names, or the names inside the ids."""
    found = _inside(names, wanted)
    return found if found.rule or found.doubt else _around(names, wanted)
