"""A study's memory: one JSON object a line, only ever appended to.

The first line holds `format_version`, the `code_version` that makes every fit, and the study-wide settings. A
cell or a method is declared, with its settings, before its first fit. Every other line is a fit.
"""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mediencoder.errors import InputError
from mediencoder.simulation.study.plan import Plan
from mediencoder.version import code_version

FORMAT_VERSION = 1
JOURNAL = "journal.jsonl"
EFFECT_FIELDS = ("estimate", "std_error", "ci_low", "ci_high", "truth", "oracle")
"""What a fit lists for each effect. Null stands for a value that is not finite."""

Record = dict[str, Any]


@dataclass
class Journal:
    """The lines of a journal, by kind."""

    path: Path
    header: Record = field(default_factory=dict)
    cells: dict[str, Record] = field(default_factory=dict)
    methods: dict[str, Record] = field(default_factory=dict)
    fits: dict[tuple[str, str, int], Record] = field(default_factory=dict)
    """By cell, method and replication. A retried fit's last line counts."""
    size: int = 0
    """Bytes in whole lines. What follows them was torn by a kill or a full disk."""

    @classmethod
    def read(cls, path: Path) -> "Journal":
        """The journal at `path`; an empty one if there is no file."""
        journal = cls(path)
        content = path.read_bytes() if path.exists() else b""
        journal.size = content.rfind(b"\n") + 1
        for number, line in enumerate(content[: journal.size].splitlines(), 1):
            try:
                journal._take(json.loads(line))
            except InputError:
                raise
            except (ValueError, KeyError, TypeError):
                raise InputError(f"{path}: line {number} is damaged. Restore it, or delete it to redo it.") from None
        return journal

    @property
    def version(self) -> str:
        """Of the code that made its fits. Release 0.2.0 wrote no digest, and 0.1.0 no version at all."""
        return str(self.header.get("version", "0.1.0")) if self.header else code_version()

    def append(self, record: Record) -> None:
        """Put one line on disk. The caller holds the folder's lock."""
        line = json.dumps(record, separators=(",", ":"), allow_nan=False).encode() + b"\n"
        with open(self.path, "ab") as file:
            file.truncate(self.size)
            file.write(line)
            file.flush()
            os.fsync(file.fileno())
        self.size += len(line)
        self._take(record)

    def check(self, plan: Plan) -> None:
        """Refuse a plan whose fits would differ from those journaled under the same names."""
        if self.header:
            self._same("the study", self.header["settings"], plan.stated, "Restore it, or choose another output.")
        cure = "Restore it, give the new one another `name`, or choose another output."
        for key, cell in plan.cells.items():
            if key in self.cells:
                self._same(f"the design {key!r}", self.cells[key]["settings"], cell.stated, cure)
        for name, method in plan.methods.items():
            if name in self.methods:
                self._same(f"the method {name!r}", self.methods[name]["settings"], method.stated, cure)

    def _same(self, what: str, before: Record, now: Record, cure: str) -> None:
        for key in {**before, **now}:
            if before.get(key, ...) != now.get(key, ...):
                old, new = (json.dumps(values[key]) if key in values else "unset" for values in (before, now))
                raise InputError(f"{self.path}: {what} was run with {key}: {old}, and now has {new}. {cure}")

    def _take(self, record: Record) -> None:
        if not self.header:
            if record["format_version"] != FORMAT_VERSION:
                raise InputError(f"{self.path} has format version {record['format_version']}. Upgrade mediencoder.")
            self.header = record
        elif "replication" in record:
            self.fits[record["cell"], record["method"], record["replication"]] = record
        elif "cell" in record:
            self.cells[record["cell"]] = record
        else:
            self.methods[record["method"]] = record
