"""What the text of one cell means: a number, a level, an id or nothing."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_SPREADSHEET_ERRORS = ["#n/a", "#na", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"]
_MISSING = frozenset(
    ["", ".", "na", "n/a", "n.a.", "nan", "-nan", "null", "<na>", "nat", "missing", *_SPREADSHEET_ERRORS]
)
# Among words these are levels in their own right (smoking: None; receptor status: -).
_MISSING_AMONG_NUMBERS = frozenset(["none", "-", "--", "–", "—", "?", "unknown"])
_TRUTH = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
_PLAIN = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
_NUMBER = re.compile(_PLAIN + r"|^[+-]?inf(inity)?$")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '’]\d{{3}})+([{mark}]\d*)?") for mark, other in (".,", ",.")
}
_FRACTION = {mark: re.compile(rf"[+-]?\d*[{mark}]\d+([eE][+-]?\d+)?") for mark in ".,"}
_NAME = r"^[A-Za-z][!-~]*[0-9][!-~]*$"
_WHOLE = re.compile(r"(-?\d+)(?:\.0+|,0)")


def tidy(text: str) -> str:
    """Text without stray spaces, and with accents in one form."""
    if text.isascii():
        return text.strip(" \t\r\n\0")
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip().strip("\0\ufeff\u200b")


def spelled(value: object) -> str:
    """A stored value as text, whole numbers without a point."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(int(value)) if float(value).is_integer() else str(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value)


def as_id(text: str) -> str:
    """An id as it is compared: `007` keeps its zeros, and a spreadsheet's `101.0` is `101`."""
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def level_key(text: str) -> str:
    """What spellings of one level share."""
    plain = unicodedata.normalize("NFKC", as_id(tidy(text)))
    plain = plain.rstrip(".") or plain
    folded = plain.casefold()
    if folded in _TRUTH:
        return str(int(_TRUTH[folded]))
    # Genotypes such as AA, Aa and aa differ by case alone.
    return plain if len(folded) == 2 and folded[0] == folded[1] else folded


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that some cells prove. `1,234` proves nothing."""
    votes = dict.fromkeys(".,", 0)
    for cell in cells:
        for mark, other in (".,", ",."):
            if mark in cell and not _GROUPED[other].fullmatch(cell):
                votes[mark] += bool(_FRACTION[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell))
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


@dataclass(frozen=True)
class Notation:
    """How one file writes numbers and missing values. Thousands are read only where `decimal` is known."""

    decimal: str | None = None
    missing_values: tuple[str, ...] = ()

    @cached_property
    def _missing(self) -> frozenset[str]:
        return _MISSING | {tidy(word).casefold() for word in self.missing_values}

    @cached_property
    def codes(self) -> list[float]:
        """The numbers that stand for missing."""
        return [float(word) for word in self.missing_values if _NUMBER.match(word)]

    def word(self, cell: str) -> str:
        """The tidied cell, or the empty string if it is missing."""
        cell = tidy(cell)
        return "" if as_id(cell).casefold() in self._missing else cell

    def number(self, cell: str) -> float | None:
        """The cell's number, NaN if it is missing, None if it is text."""
        cell = unicodedata.normalize("NFKC", self.word(cell)).casefold().replace("−", "-")
        if not cell or cell in _MISSING_AMONG_NUMBERS:
            return np.nan
        if cell in _TRUTH:
            return _TRUTH[cell]
        if self.decimal and _GROUPED[self.decimal].fullmatch(cell):
            cell = re.sub(rf"[^-\d{self.decimal}]", "", cell)
        if self.decimal == ",":
            cell = cell.translate({ord(","): ".", ord("."): ","})
        return float(cell) if _NUMBER.match(cell) else None

    def _names(self, cells: pa.Array) -> np.ndarray:
        """A mask of cells such as `cg001`, which are plainly text and tidy. It spares a closer look at a million."""
        if self.missing_values:
            return np.zeros(len(cells), bool)
        return pc.match_substring_regex(cells, _NAME).to_numpy(zero_copy_only=False)

    def words(self, cells: pa.Array) -> np.ndarray:
        """`word` of each cell."""
        coded = cells.dictionary_encode()
        words = coded.dictionary.to_numpy(zero_copy_only=False).copy()
        unsure = ~self._names(coded.dictionary)
        words[unsure] = [self.word(cell) for cell in words[unsure]]
        return words[coded.indices.to_numpy()]

    def numbers(self, cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
        """The cells as float64, NaN where there is no number, and a mask of those that hold text."""
        plain = pc.match_substring_regex(cells, r"^-?[0-9]+$" if self.decimal == "," else _PLAIN)
        mask = plain.to_numpy(zero_copy_only=False)
        values, is_text = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
        values[mask] = cells.filter(plain).cast(pa.float64()).to_numpy()
        is_text[self._names(cells)] = True
        if not (mask := mask | is_text).all():
            rest = cells.filter(pa.array(~mask)).dictionary_encode()
            read = [self.number(cell) for cell in rest.dictionary.to_pylist()]
            values[~mask] = np.array(read, float)[rest.indices.to_numpy()]
            is_text[~mask] = np.array([number is None for number in read])[rest.indices.to_numpy()]
        return values, is_text
