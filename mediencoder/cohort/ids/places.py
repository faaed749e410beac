"""Where ids stand inside longer names, such as paths and barcodes."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

_FOLDED = {code: chr(code).lower() if chr(code).isalnum() else "." for code in range(128)}
# Anywhere but inside a run of digits or a word. So S1 is never found in S10.
_EDGE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?!(?<=\d)\d|(?<=[^\W\d_])[^\W\d_])")


@dataclass(frozen=True)
class Place:
    """The id `subject`, as found between `before` and `after` in the name at `position`."""

    position: int
    subject: str
    before: str
    after: str

    @property
    def frame(self) -> str:
        """The name with its id blanked out, as `id_pattern` would have it."""
        return f"{self.before}{{id}}{self.after}"

    @property
    def apart(self) -> bool:
        """Whether punctuation or the name's end sets the id off on both sides."""
        return not (self.before[-1:].isalnum() or self.after[:1].isalnum())


class Finder:
    """Finds ids in names. Letter case and the kind of punctuation are ignored where they tell no two ids apart."""

    def __init__(self, ids: Collection[str]) -> None:
        folded = {name.translate(_FOLDED): name for name in ids}
        self.folding = _FOLDED if len(folded) == len(ids) else {}
        self.ids = folded if self.folding else {name: name for name in ids}
        self.lengths = sorted({len(name) for name in ids})

    def places(self, position: int, name: str) -> Iterator[Place]:
        """Every id in `name`."""
        folded, edges = name.translate(self.folding), {edge.start() for edge in _EDGE.finditer(name)}
        for start in sorted(edges):
            for stop in (start + length for length in self.lengths):
                if stop in edges and (subject := self.ids.get(folded[start:stop])):
                    yield Place(position, subject, name[:start], name[stop:])


def outermost(places: list[Place]) -> list[Place]:
    """The places of one name, without those inside another: `A-1` is no id in `A-1-2.bam` if `A-1-2` is one."""

    def inside(one: Place, other: Place) -> bool:
        return one is not other and len(other.before) <= len(one.before) and len(other.after) <= len(one.after)

    return [place for place in places if not any(inside(place, other) for other in places)]
