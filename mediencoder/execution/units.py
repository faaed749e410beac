"""How the pipeline hands over its units of work."""

from collections.abc import Callable, Mapping
from typing import Any

Tree = dict[str, Any]
"""Nested dicts (with text keys) and lists of NumPy arrays and plain values, which can be stored without pickle."""


class Runner:
    """Runs units one after another in this process and stores nothing. Subclasses add workers and resuming."""

    def map(self, stage: str, work: Callable[[Any], Tree], units: Mapping[str, Any]) -> dict[str, Tree]:
        """`work(unit)` for each unit, by name and in the order given.

        A name is unique in a run and safe as a file name, and a unit's result depends on nothing but the unit and
        what `work` closes over.
        """
        return {name: work(unit) for name, unit in units.items()}
