"""Validation errors, put in the words of the person who wrote the config."""

import difflib
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from mediencoder.config.parts import ClassPath

_SHOWN = 8

Location = tuple[str | int, ...]


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections(argument)


def _known_keys(model: type[BaseModel], prefix: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for name, field in model.model_fields.items():
        key = (*prefix, field.alias or name)
        yield key
        for section in _sections(field.annotation):
            yield from _known_keys(section, key)


def _as_written(error: Mapping[str, Any], values: Any) -> Location:
    """The error's location without the names that pydantic gives to the members of a union."""
    location = []
    for depth, part in enumerate(error["loc"], 1):
        in_list = isinstance(values, list | tuple) and isinstance(part, int) and part < len(values)
        if in_list or (isinstance(values, Mapping) and part in values):
            values = values[part]
            location.append(part)
        elif depth == len(error["loc"]) and error["type"] in ("missing", "extra_forbidden"):
            location.append(part)
    return tuple(location)


def _dotted(location: Sequence[str | int]) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")


def _unknown(location: Location, model: type[BaseModel]) -> str:
    *section, name = (part for part in location if isinstance(part, str))
    known = list(dict.fromkeys(_known_keys(model)))
    siblings = [key[-1] for key in known if list(key[:-1]) == section]
    siblings = siblings or list(ClassPath.model_fields)  # the one section that no annotation names
    near = difflib.get_close_matches(name.lower(), siblings, n=1)
    elsewhere = [_dotted(key) for key in known if key[-1] == name]
    if elsewhere and not difflib.get_close_matches(name.lower(), near, cutoff=0.8):
        hint = f" Did you mean {' or '.join(elsewhere[:3])}?"
    elif near:
        hint = f" Did you mean {_dotted([*location[:-1], *near])}?"
    else:
        hint = f" The keys there are {', '.join(siblings)}."
    return f"unknown key {_dotted(location)!r}.{hint}"


def _sentence(location: Location, errors: Sequence[Mapping[str, Any]], model: type[BaseModel]) -> str:
    kinds = {error["type"]: error for error in errors}
    key = _dotted(location)
    if "extra_forbidden" in kinds:
        return _unknown(location, model)
    if "missing" in kinds:
        return f"{key} is required. Add it."
    if "value_error" in kinds:
        reason = kinds["value_error"]["msg"].removeprefix("Value error, ").rstrip(".")
        return f"{key}: {reason}." if key else f"{reason}."
    rules = dict.fromkeys(
        "a section of keys" if error["type"] == "model_type" else error["msg"].removeprefix("Input should be ")
        for error in errors
    )
    verb = " should be" if errors[0]["msg"].startswith("Input should be ") else ":"
    return f"{key or 'the config'}{verb} {' or '.join(rules)}, but it is {reprlib.repr(errors[0]['input'])}."


def explain(error: ValidationError, model: type[BaseModel], values: Any) -> str:
    """One sentence for each key of `values` that `model` refused, unknown keys first."""
    found: dict[Location, list[Mapping[str, Any]]] = {}
    for item in sorted(error.errors(), key=lambda item: item["type"] != "extra_forbidden")[:200]:
        found.setdefault(_as_written(item, values), []).append(item)
    # Where a key takes several forms, the form that got furthest is the one that was meant.
    parents = {location[:depth] for location in found for depth in range(len(location))}
    sentences = [_sentence(location, errors, model) for location, errors in found.items() if location not in parents]
    return "\n  ".join(sentences[:_SHOWN])
