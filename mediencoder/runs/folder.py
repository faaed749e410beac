"""The run folder: whose it is, and whether its run is finished.

While a run is under way, `units/` holds its finished units and a record of its config and inputs. `result.json` is
written last and marks the run as finished, after which `units/` is removed. A run that stops after stage 1 ends
with `codes.json` instead.
"""

import json
import re
import reprlib
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mediencoder.config.loading import settings_from
from mediencoder.config.recipes import UNPENALISED
from mediencoder.errors import FitError, InputError
from mediencoder.execution.files import LOCK, locked, remove_partial_files, write_text
from mediencoder.findings.store import EXPORT, RECORD, read_record
from mediencoder.fitted.export import SEARCHES, TENSORBOARD
from mediencoder.version import code_version

UNITS = "units"
_CLAIM = f"{UNITS}/run.json"

# Where a run happens doesn't change its result. Files are compared by name and content, so a project can be moved.
_PLACES = {"output", "workers", "until", "search.storage", "bootstrap.scheduler", "import_from"}
_PATH = re.compile(r"data\.table|data\..*\.(file|ids|names)|simulate\.config|.*\.init_args\.file")


def flat(values: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """A config's values by dotted key, without those that only say where a run happens."""
    if isinstance(values, list) and any(isinstance(item, dict) for item in values):
        values = dict(enumerate(values))
    if isinstance(values, dict):
        for name, value in values.items():
            yield from flat(value, f"{key}.{name}".lstrip("."))
    elif key not in _PLACES:
        yield key, Path(values).name if values and _PATH.fullmatch(key) else values


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    was, now = dict(flat(old["config"])), dict(flat(new["config"]))
    # A key that the older run didn't have is no difference while it is left at its default.
    usual = dict(flat(settings_from({"recipe": new["config"]["recipe"]}).model_dump(mode="json")))
    unset = {key for key in now.keys() - was.keys() if ".init_args." not in key and now[key] == usual.get(key, False)}
    if "estimator" not in was:  # before version 0.3, the defaults trained no nuisance network
        former = dict(flat({"nuisance": UNPENALISED | {"ensemble": 0}}))
        unset |= {"estimator", *(key for key in former if was.get(key) == former[key] and now[key] == usual[key])}
    found = [
        f"{key} was {reprlib.repr(was.get(key))} and is now {reprlib.repr(now.get(key))}"
        for key in was | now
        if was.get(key) != now.get(key) and key not in unset
    ]
    was, now = old["inputs"], new["inputs"]
    same = {name for name, _ in old.get("raw_inputs", {}).items() & new["raw_inputs"].items()}
    changed = [name for name in was | now if was.get(name) != now.get(name) and name not in same]
    found += [f"the input {name!r} has changed" for name in changed]
    if old.get("version", new["version"]) != new["version"]:
        found.insert(0, f"it was started by other code, version {old['version']}, and this is {new['version']}")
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
    for path in (folder / _CLAIM, folder / EXPORT):
        if path.exists():
            try:
                return json.loads(path.read_text(encoding="utf-8"))
            except ValueError:
                raise InputError(f"{path} is damaged. Delete the folder, or choose another output.") from None
    if any(path.is_file() and not path.name.startswith(".") for path in folder.rglob("*")):
        raise InputError(f"{folder} holds files that are not a run. Choose an empty or new folder as the output.")
    return None


def is_finished(folder: Path) -> bool:
    """Whether `folder` holds a whole result."""
    return (folder / RECORD).exists()


@contextmanager
def claimed(
    folder: Path, config: dict[str, Any], inputs: dict[str, str], raw_inputs: dict[str, str]
) -> Iterator[dict[str, Any]]:
    """Hold `folder` for the run with this config and these input digests, whether new, interrupted or finished.

    It gives the record by which the run is known.

    Raises InputError if another process is using the folder, or if it holds anything else.
    """
    record = json.loads(
        json.dumps({"version": code_version(), "config": config, "inputs": inputs, "raw_inputs": raw_inputs})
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
            yield record
        except (InputError, FitError):
            ended = is_finished(folder) or (folder / EXPORT).exists()
            if not ended and not any((folder / UNITS).glob("*.npz")):  # the mended config may have the folder
                shutil.rmtree(folder / TENSORBOARD, ignore_errors=True)
                (folder / SEARCHES).unlink(missing_ok=True)
                shutil.rmtree(folder / UNITS, ignore_errors=True)
            raise
        shutil.rmtree(folder / UNITS, ignore_errors=True)
