"""Users' own classes, named in a config or handed over in Python."""

import functools
import importlib
import inspect
import os
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field, PlainSerializer

from mediencoder.config.base import Section
from mediencoder.errors import InputError


class ClassPath(Section):
    """A class or function to import, with its keyword arguments. Using it runs that module's code."""

    class_path: str
    """`module.Name`; the module may be a file beside the config."""
    init_args: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments for it."""


def read_part(value: Any) -> Any:
    """A part from a name, a dict with `class_path`, or the object itself."""
    if isinstance(value, str):
        return ClassPath(class_path=value)
    if isinstance(value, bool | int | float | list):
        raise ValueError("give a class_path, or in Python the object itself")
    return ClassPath.model_validate(value) if isinstance(value, dict) else value


def describe(part: Any) -> dict[str, Any] | None:
    """A part as plain values, for a stored config."""
    if part is None or isinstance(part, ClassPath):
        return None if part is None else part.model_dump()
    arguments: dict[str, Any] = {}
    if isinstance(part, functools.partial):
        part, arguments = part.func, part.keywords
    if not hasattr(part, "__qualname__"):
        part, arguments = type(part), part.get_params(deep=False) if hasattr(part, "get_params") else {}
    return {"class_path": f"{part.__module__}.{part.__qualname__}", "init_args": _printed(arguments)}


def plain(value: Any) -> Any:
    """An argument of a module as plain values, from which the module can be built again."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, type | functools.partial) or inspect.isfunction(value):
        return describe(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(plain, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if type(value).__module__ == "numpy" else value


def _printed(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _printed(item) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [_printed(item) for item in value]
    return value if isinstance(value, str | int | float | None) else repr(value)


Part = Annotated[Any, BeforeValidator(read_part), PlainSerializer(describe, when_used="json")]


def factory(part: Any) -> Callable[..., Any]:
    """The callable that a part stands for, with its `init_args` bound."""
    if not isinstance(part, ClassPath):
        return part
    module, _, name = part.class_path.rpartition(".")
    try:
        target = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"class_path {part.class_path!r} can't be imported ({error}). Write it as module.Name, "
            "and install the module or put its file beside the config."
        ) from error
    return functools.partial(target, **part.init_args)


def instance(part: Any) -> Any:
    """The object that a part stands for: a class or class path is called, anything else is used as it is."""
    return factory(part)() if isinstance(part, ClassPath | type) else part
