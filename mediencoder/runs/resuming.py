"""The pipeline's units of work on workers, each stored as it finishes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from mediencoder.execution.executors import execute
from mediencoder.execution.files import read_tree, write_tree
from mediencoder.execution.progress import tracked
from mediencoder.execution.units import Runner, Tree
from mediencoder.runs.folder import UNITS


def _stored(folder: Path, name: str) -> Tree | None:
    try:
        return read_tree(folder / UNITS / f"{name}.npz")
    except (FileNotFoundError, BadZipFile, EOFError, KeyError, ValueError):  # a damaged unit is simply run again
        return None


@dataclass(frozen=True)
class ResumingRunner(Runner):
    """Runs units in parallel. Given a run folder, it skips those that are stored there and stores the rest."""

    workers: int | None
    folder: Path | None = None
    show_progress: bool = False
    scheduler: str | None = None

    def map(self, stage: str, work: Callable[[Any], Tree], units: Mapping[str, Any]) -> dict[str, Tree]:
        folder = self.folder
        trees = {name: tree for name in units if folder and (tree := _stored(folder, name)) is not None}
        left = {name: unit for name, unit in units.items() if name not in trees}
        finished = execute(work, left, self.workers, self.scheduler)
        for name, tree in tracked(finished, stage, len(units), len(trees)) if self.show_progress else finished:
            if folder:
                write_tree(folder / UNITS / f"{name}.npz", tree)
            trees[name] = tree
        return {name: trees[name] for name in units}
