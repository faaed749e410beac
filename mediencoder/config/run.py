"""A whole config file: the settings, and where the data come from."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, model_validator

from mediencoder.config.data import Data
from mediencoder.config.loading import allow_imports_from, parse, read_yaml
from mediencoder.config.parts import ClassPath
from mediencoder.config.recipes import merged, with_recipe
from mediencoder.config.settings import Settings
from mediencoder.config.simulate import Simulate


class RunConfig(Settings):
    """One analysis."""

    data: Data | None = None
    """The files, and the role of each column."""
    simulate: Simulate | None = None
    """A design with a known answer, in place of `data`."""
    import_from: str | None = None
    """The folder in which a `class_path` is also looked for; by default the config's own."""

    @model_validator(mode="after")
    def _has_one_source(self) -> "RunConfig":
        if (self.data is None) == (self.simulate is None):
            raise ValueError("give either a data section (your files) or a simulate section, and not both")
        return self


def parts_in(value: Any) -> Iterator[Any]:
    """The user's own classes and objects anywhere in a config."""
    if isinstance(value, ClassPath):
        yield value
    elif isinstance(value, BaseModel):
        yield from parts_in(dict(value))
    elif isinstance(value, dict | tuple | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from parts_in(item)
    elif not isinstance(value, str | int | float | Path | None):
        yield value


def with_files_from(base: Path, value: Any) -> Any:
    """Config values in which each `file` under `init_args` is absolute, a relative one being taken from `base`."""
    if isinstance(value, list | tuple):
        return [with_files_from(base, item) for item in value]
    if not isinstance(value, dict):
        return value
    arguments = value.get("init_args")
    if isinstance(arguments, dict) and isinstance(arguments.get("file"), str):
        file = os.path.abspath(base / os.path.expanduser(arguments["file"]))
        return value | {"init_args": arguments | {"file": file}}
    return {key: with_files_from(base, item) for key, item in value.items()}


def file_of(part: Any) -> Path | None:
    """The existing file that a part is given as `file`, whose content then counts as an input."""
    file = (part.init_args if isinstance(part, ClassPath) else getattr(part, "keywords", {})).get("file")
    return Path(file).expanduser() if isinstance(file, str | Path) and Path(file).expanduser().is_file() else None


def load_config(path: Path, overrides: Mapping[str, Any]) -> RunConfig:
    """The config in `path` with `overrides` laid over it."""
    return config_from(merged(read_yaml(path), overrides), path)


def config_from(values: Mapping[str, Any], path: Path) -> RunConfig:
    """The `values` of the config file at `path`, with paths that hold from any working directory."""
    base = path.absolute().parent
    config = parse(RunConfig, with_recipe(with_files_from(base, dict(values))), str(path))
    resolved: dict[str, Any] = {"output": config.output or f"runs/{path.stem}"}
    if config.data:
        resolved["data"] = config.data.absolute(base)
    if config.simulate:
        resolved["simulate"] = config.simulate.absolute(base)
    if any(parts_in(config)):
        resolved["import_from"] = str((base / (config.import_from or "")).resolve())
        allow_imports_from(resolved["import_from"])
    return config.model_copy(update=resolved)
