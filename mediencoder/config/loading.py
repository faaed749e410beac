"""From a YAML file and command-line flags to validated settings."""

import codecs
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from mediencoder.config.mistakes import explain
from mediencoder.config.recipes import merged, with_recipe
from mediencoder.config.settings import Settings
from mediencoder.config.yaml_text import from_yaml
from mediencoder.errors import InputError

MAX_BYTES = 8 * 2**20

Model = TypeVar("Model", bound=BaseModel)


def read_yaml(path: Path) -> dict[str, Any]:
    """The keys and values of a config file."""
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: the config can't be read ({error.strerror}). Check the path.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: a config may be {MAX_BYTES // 2**20} MB at the most. Is this a data file?")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    values = from_yaml(text, str(path))
    if not isinstance(values, dict):
        raise InputError(f"{path}: a config holds `key: value` lines, and this file doesn't. Is it the right file?")
    return values


def read_overrides(flags: Sequence[str]) -> dict[str, Any]:
    """`--a.b VALUE` and `--a.b=VALUE` flags as nested values. Each VALUE is read as YAML."""
    overrides: dict[str, Any] = {}
    remaining = iter(flags)
    for flag in remaining:
        name, equals, text = flag.partition("=")
        if not name.startswith("--") or name == "--":
            raise InputError(f"{flag!r} is not understood. Write --key VALUE, and a list as one word: '[a, b]'.")
        if not equals and (text := next(remaining, "--")).startswith("--"):
            raise InputError(f"{name} needs a value, as in {name} VALUE.")
        keys = name[2:].replace("-", "_").split(".")
        is_name = keys[-1] in ("output", "design") and text != ""
        value: Any = text if is_name else from_yaml(text, name)
        for key in reversed(keys):
            value = {key: value}
        overrides = merged(overrides, value)
    return overrides


def parse(model: type[Model], values: Any, source: str) -> Model:
    """`values` as a `model`, or an InputError that names `source`, each bad key and the nearest known one."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error, model, values)}") from None


def settings_from(values: Mapping[str, Any], source: str = "settings") -> Settings:
    """The named recipe with `values` laid over it."""
    return parse(Settings, with_recipe(values), source)


def allow_imports_from(folder: Path | str) -> None:
    """Let a `class_path` name a module in `folder`, here and in workers. Installed packages keep precedence."""
    entry = str(Path(folder).resolve())
    if entry not in sys.path:
        sys.path.append(entry)
