"""Pieces of messages."""

import difflib
import itertools
from collections.abc import Collection, Iterable


def some(items: Collection[object], most: int = 5) -> str:
    """The first few items, quoted, and how many follow."""
    shown = ", ".join(repr(str(item)[:60]) for item in itertools.islice(items, most))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(number: int, noun: str) -> str:
    """`1 row`, `2 rows`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that suggests the closest choice, or nothing."""
    close = difflib.get_close_matches(word, list(itertools.islice(choices, 20_000)), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
