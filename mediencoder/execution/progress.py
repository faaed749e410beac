"""Progress on stderr: a bar on a terminal, a few quiet lines in a log."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_SECONDS_BETWEEN_LINES = 30
_SECONDS_OF_PATIENCE = 5
_watched = ContextVar("watched", default=False)

Item = TypeVar("Item")


def tracked(items: Iterable[Item], label: str, total: int, done: int = 0) -> Iterator[Item]:
    """Pass `items` through, showing how many of `total` are finished. `done` were finished by an earlier run."""
    yield from (_bar if sys.stderr.isatty() else _lines)(items, label, total, done)


@contextmanager
def watched(shown: bool) -> Iterator[None]:
    """Say whether anyone reads what a `ticker` prints in this block."""
    token = _watched.set(shown)
    try:
        yield
    finally:
        _watched.reset(token)


def ticker(label: str, total: int) -> Callable[[], None]:
    """A function to call after each of `total` like steps. Only work that takes seconds prints anything."""
    started = shown = time.monotonic()
    count = 0

    def tick() -> None:
        nonlocal count, shown
        count, now = count + 1, time.monotonic()
        if _watched.get() and now - shown > _SECONDS_OF_PATIENCE + (now - started) / 10:
            shown, parts = now, (f"{label}: {count / total:.0%}", _left(now - started, count, total))
            print(", ".join(filter(None, parts)), file=sys.stderr, flush=True)

    return tick


def _bar(items: Iterable[Item], label: str, total: int, done: int) -> Iterator[Item]:
    name, left = TextColumn("{task.description:<24}", markup=False), TextColumn("{task.fields[left]}")
    columns = name, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), left
    # No refresh thread and no redirection: workers are forked while the bar is up.
    with Progress(
        *columns, console=Console(stderr=True), auto_refresh=False, redirect_stdout=False, redirect_stderr=False
    ) as progress:
        task = progress.add_task(label, total=total, completed=done, left="")
        started = time.monotonic()
        for count, item in enumerate(items, 1):
            yield item
            progress.update(task, advance=1, left=_left(time.monotonic() - started, count, total - done), refresh=True)


def _lines(items: Iterable[Item], label: str, total: int, done: int) -> Iterator[Item]:
    if done:
        print(f"{label}: resuming with {done}/{total} done", file=sys.stderr, flush=True)
    started = shown = time.monotonic()
    for count, item in enumerate(items, done + 1):
        yield item
        if count == total or time.monotonic() - shown > _SECONDS_BETWEEN_LINES:
            shown = time.monotonic()
            parts = (
                f"{label}: {count}/{total} in {shown - started:.1f} s",
                _left(shown - started, count - done, total - done),
            )
            print(", ".join(filter(None, parts)), file=sys.stderr, flush=True)


def _left(seconds: float, finished: int, wanted: int) -> str:
    """The time that the rest will take at the pace so far; nothing when that is a few seconds."""
    left = seconds / finished * (wanted - finished)
    if left < 90:
        return f"about {left:.0f} s left" if left >= 5 else ""
    hours, minutes = divmod(round(left / 60), 60)
    return f"about {hours} h {minutes} min left" if hours else f"about {minutes} min left"
