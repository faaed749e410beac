"""The run folder: whose it is, and whether its run is finished.

While a run is under way, `units/` holds its finished units and a record of its config and inputs. `result.json` is
written last and marks the run as finished, after which `units/` is removed.
"""

import json
import re
import reprlib
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mediencoder.errors import FitError, InputError
from mediencoder.execution.files import LOCK, locked, remove_partial_files, write_text
from mediencoder.results.store import RECORD, read_record
from mediencoder.version import __version__

UNITS = "units"
TENSORBOARD = "tensorboard"
SEARCHES = "optuna.log"
_CLAIM = f"{UNITS}/run.json"

# Where a run happens doesn't change its result. Files are compared by name and content, so a project can be moved.
_PLACES = {"output", "workers", "bootstrap.scheduler", "import_from"}
_PATH = re.compile(r"data\..*\.(file|ids|names)|simulate\.config|.*\.init_args\.file")


def _flat(values: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(values, list) and any(isinstance(item, dict) for item in values):
        values = dict(enumerate(values))
    if isinstance(values, dict):
        for name, value in values.items():
            yield from _flat(value, f"{key}.{name}".lstrip("."))
    elif key not in _PLACES:
        yield key, Path(values).name if values and _PATH.fullmatch(key) else values


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    was, now = dict(_flat(old["config"])), dict(_flat(new["config"]))
    found = [
        f"{key} was {reprlib.repr(was.get(key))} and is now {reprlib.repr(now.get(key))}"
        for key in was | now
        if was.get(key) != now.get(key)
    ]
    was, now = old["inputs"], new["inputs"]
    same = {name for name, _ in old.get("raw_inputs", {}).items() & new["raw_inputs"].items()}
    changed = [name for name in was | now if was.get(name) != now.get(name) and name not in same]
    found += [f"the input {name!r} has changed" for name in changed]
    if old.get("version", __version__) != __version__:
        found.append(f"it was started by version {old['version']}")
    return found


def _record_in(folder: Path) -> dict[str, Any] | None:
    """What the run in `folder` was run on; None if the folder is free."""
    if is_finished(folder):
        record = read_record(folder)
        return {
            "config": record.get("config", {}),
            "inputs": record.get("fingerprints", {}),
            "raw_inputs": record.get("raw_fingerprints", {}),
        }
    if (folder / _CLAIM).exists():
        try:
            return json.loads((folder / _CLAIM).read_text(encoding="utf-8"))
        except ValueError:
            raise InputError(f"{folder / _CLAIM} is damaged. Delete the folder, or choose another output.") from None
    if any(path.is_file() and not path.name.startswith(".") for path in folder.rglob("*")):
        raise InputError(f"{folder} holds files that are not a run. Choose an empty or new folder as the output.")
    return None


def is_finished(folder: Path) -> bool:
    """Whether `folder` holds a whole result."""
    return (folder / RECORD).exists()


@contextmanager
def claimed(folder: Path, config: dict[str, Any], inputs: dict[str, str], raw_inputs: dict[str, str]) -> Iterator[None]:
    """Hold `folder` for the run with this config and these input digests, whether new, interrupted or finished.

    Raises InputError if another process is using the folder, or if it holds anything else.
    """
    record = json.loads(
        json.dumps({"version": __version__, "config": config, "inputs": inputs, "raw_inputs": raw_inputs})
    )
    if folder.is_dir() and not (folder / LOCK).exists():
        _record_in(folder)  # leave not even a lock among someone else's files
    with locked(folder):
        old = _record_in(folder)
        if old and (differences := _differences(old, record)):
            raise InputError(
                f"{folder} holds a different run: {'; '.join(differences[:4])}. "
                "Choose another output, or delete that folder to replace it."
            )
        remove_partial_files(folder)
        if not old:
            write_text(folder / _CLAIM, json.dumps(record))
        try:
            yield
        except (InputError, FitError):
            if not any((folder / UNITS).glob("*.npz")):  # nothing to keep, so the mended config may have the folder
                shutil.rmtree(folder / UNITS, ignore_errors=True)
            raise
        shutil.rmtree(folder / UNITS, ignore_errors=True)
