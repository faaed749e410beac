"""The optional libraries that read other formats."""

import importlib
from pathlib import Path
from typing import Any

from mediencoder.errors import InputError


def library(name: str, path: Path) -> Any:
    """The module needed to read `path`, or an error with the command that installs it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(f"Reading {path.name} needs {name}. In your clone, run: pip install '.[formats]'") from error
