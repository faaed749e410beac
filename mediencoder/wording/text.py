"""Numbers and users' names as text that is safe to show."""

import math
import unicodedata

_HIDDEN = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def printable(text: object) -> str:
    """The text with control and direction characters written out, so that it can't drive a terminal."""
    if (plain := str(text)).isprintable():
        return plain
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in _HIDDEN else c for c in plain)


def printable_lines(text: object) -> str:
    """A message of several lines, each made `printable`."""
    return "\n".join(map(printable, str(text).split("\n")))


def number(value: float) -> str:
    """Three significant digits, and whole numbers in full up to a million."""
    if math.isnan(value):
        return "undefined"
    if 99.95 <= abs(value) < 1e6:
        return f"{value:.0f}"
    return f"{value + 0.0:#.3g}" if value else "0"


def interval(low: float, high: float) -> str:
    """An interval in words."""
    return "unbounded" if math.isinf(low) and math.isinf(high) else f"{number(low)} to {number(high)}"


def p_value(value: float) -> str:
    """A p-value or q-value, without digits that no approximation supports."""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def p_is(value: float) -> str:
    """A p-value within a sentence."""
    return "p < 0.001" if value < 0.001 else f"p = {p_value(value)}"


def joined(parts: list[str]) -> str:
    """`a`, `a and b`, `a, b and c`."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def capitalised(text: str) -> str:
    """The text with a capital first, and the rest as it is."""
    return text[:1].upper() + text[1:]


def percent(share: float) -> str:
    """A share, with a decimal only where it is small."""
    if 0 < share < 1e-4:
        return "<0.01%"
    return f"{100 * share:.2g}%" if abs(share) < 0.0995 else f"{100 * share:.0f}%"


def listed(names: list[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    separator = "; " if any("," in name for name in names[:most]) else ", "
    return separator.join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
