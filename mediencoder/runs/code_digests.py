"""Digests of the user's own classes, so that a run notices an edited encoder as it notices edited data."""

import functools
import hashlib
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType
from typing import Any

from mediencoder.config.parts import factory
from mediencoder.config.run import file_of, parts_in
from mediencoder.config.settings import Settings


def _instructions(value: Any) -> Iterator[str]:
    """What a class or function does, without its line numbers or its address."""
    if isinstance(value, CodeType):
        yield value.co_code.hex() + repr(value.co_names)
        members: Any = value.co_consts
    elif inspect.isfunction(value):
        captured = inspect.getclosurevars(value)
        used = (*(value.__defaults__ or ()), *captured.nonlocals.values(), *captured.globals.values())
        members = (value.__code__, *(item for item in used if isinstance(item, str | int | float | tuple)))
    elif isinstance(value, type):
        members = [member for name, member in vars(value).items() if name[0] != "_" or inspect.isfunction(member)]
    else:
        members = value if isinstance(value, tuple) else ()
        if isinstance(value, str | int | float):
            yield repr(value)
    for member in members:
        yield from _instructions(member)


def code_digests(settings: Settings) -> dict[str, str]:
    """A digest for each part: of its module's file, or of the part alone if a script or notebook defines it."""
    digests: dict[str, str] = {}
    for part in parts_in(settings):
        if read := file_of(part):
            digests[f"file {read.name}"] = hashlib.sha256(read.read_bytes()).hexdigest()
        target: Any = factory(part)
        while isinstance(target, functools.partial):
            target = target.func
        if not hasattr(target, "__qualname__"):
            target = type(target)
        file = getattr(sys.modules.get(target.__module__), "__file__", None)
        in_module = file and target.__module__ != "__main__" and "<" not in target.__qualname__
        content = Path(str(file)).read_bytes() if in_module else "\n".join(_instructions(target)).encode()
        name = f"code of {target.__module__}.{target.__qualname__}"
        digests[name] = hashlib.sha256(digests.get(name, "").encode() + content).hexdigest()
    return digests
