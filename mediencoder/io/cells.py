"""What the text of one cell means: a number, a level, an id or nothing."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_SPREADSHEET_ERRORS = ["#n/a", "#na", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"]
_MISSING = frozenset(
    ["", ".", "na", "n/a", "n.a.", "nan", "-nan", "null", "<na>", "nat", "missing", *_SPREADSHEET_ERRORS]
)
# Among words these are levels in their own right (smoking: None; receptor status: -).
_MISSING_AMONG_NUMBERS = frozenset(["none", "-", "--", "–", "—", "?", "unknown", "not applicable"])
# How archives say that a value is missing: TCGA and cBioPortal, the GDC, and the INSDC's vocabulary for samples.
_MARKER = re.compile(
    r"\[(not [a-z ]+|unknown|discrepancy|pending)\]|'--|missing: ?[a-z -]+|restricted access"
    r"|not[ _](available|collected|provided|reported|recorded|evaluated|assessed|measured)"
)
_TRUTH = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
_PLAIN = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
_NUMBER = re.compile(_PLAIN + r"|^[+-]?inf(inity)?$")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '’]\d{{3}})+([{mark}]\d*)?") for mark, other in (".,", ",.")
}
_FRACTION = {mark: re.compile(rf"[+-]?\d*[{mark}]\d+([eE][+-]?\d+)?") for mark in ".,"}
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’]\d{3})+")
_LEDGER_NEGATIVE = re.compile(r"\((\d[\d., ]*)\)|(\d[\d., ]*)-")
_NAME = r"^[A-Za-z][!-~]*[0-9][!-~]*$"
GROUPED_ID = re.compile(r"[1-9]\d{0,2}([,.\s'’]\d{3})+")
"""A whole number as a spreadsheet shows it with a thousands separator."""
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
    """How one file writes numbers and missing values. `1,234` is read only where `decimal` is known."""

    decimal: str | None = None
    missing_values: tuple[str, ...] = ()
    as_displayed: bool = False
    """Whether numbers may be written as a spreadsheet displays them, as in a text file that one has saved."""
    markers: set[str] = field(default_factory=set, compare=False)
    """The archives' markers of a missing value that have been met."""
    negatives: set[str] = field(default_factory=set, compare=False)
    """The cells such as `(1.5)` and `1.5-` that have been read as negative."""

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
        folded = as_id(cell).casefold()
        if folded in self._missing:
            return ""
        if _MARKER.fullmatch(folded):
            self.markers.add(cell)
            return ""
        return cell

    def number(self, cell: str) -> float | None:
        """The cell's number, NaN if it is missing, None if it is text."""
        cell = unicodedata.normalize("NFKC", self.word(cell)).casefold().replace("−", "-")
        if not cell or cell in _MISSING_AMONG_NUMBERS:
            return np.nan
        if cell in _TRUTH:
            return _TRUTH[cell]
        if _SPACED.fullmatch(cell):
            return float(re.sub(r"[^-\d]", "", cell))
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

    def _read_negatives(self, cells: pa.Array, values: np.ndarray, is_text: np.ndarray) -> None:
        """Read `(1.5)` and `1.5-` in place, as accountants mean them, where the cells hold no other text."""
        found = []
        for at in np.flatnonzero(is_text).tolist():
            form = _LEDGER_NEGATIVE.fullmatch(tidy(cells[at].as_py()))
            if not form or (number := self.number(form[1] or form[2])) is None:
                return
            found.append((form[0], -number))
        values[is_text], is_text[:] = [number for _, number in found], False
        self.negatives.update(cell for cell, _ in found[:3])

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
            if self.as_displayed and None in read and (values > 0).any() and not (values < 0).any():
                self._read_negatives(cells, values, is_text)
        return values, is_text
