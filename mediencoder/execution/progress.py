"""Progress on stderr: a bar on a terminal, a few quiet lines in a log."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_SECONDS_BETWEEN_LINES = 30

Item = TypeVar("Item")


def tracked(items: Iterable[Item], label: str, total: int, done: int = 0) -> Iterator[Item]:
    """Pass `items` through, showing how many of `total` are finished. `done` were finished by an earlier run."""
    yield from (_bar if sys.stderr.isatty() else _lines)(items, label, total, done)


def _bar(items: Iterable[Item], label: str, total: int, done: int) -> Iterator[Item]:
    columns = TextColumn("{task.description:<24}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    # No refresh thread and no redirection: workers are forked while the bar is up.
    with Progress(
        *columns, console=Console(stderr=True), auto_refresh=False, redirect_stdout=False, redirect_stderr=False
    ) as progress:
        task = progress.add_task(label, total=total, completed=done)
        for item in items:
            yield item
            progress.update(task, advance=1, refresh=True)


def _lines(items: Iterable[Item], label: str, total: int, done: int) -> Iterator[Item]:
    if done:
        print(f"{label}: resuming with {done}/{total} done", file=sys.stderr, flush=True)
    started = shown = time.monotonic()
    for count, item in enumerate(items, done + 1):
        yield item
        if count == total or time.monotonic() - shown > _SECONDS_BETWEEN_LINES:
            shown = time.monotonic()
            print(f"{label}: {count}/{total} in {shown - started:.1f} s", file=sys.stderr, flush=True)
