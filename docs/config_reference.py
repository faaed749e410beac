"""A MkDocs hook that writes the config reference from the config classes, so that the two can't disagree."""

import inspect
import json
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from mediencoder.config.analyses import Grid
from mediencoder.config.loading import settings_from
from mediencoder.config.power import PowerOptions
from mediencoder.config.run import RunConfig
from mediencoder.config.study import StudyConfig

MARKER = "<!-- config reference -->"
LONGEST_LIST = 4


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Put the tables where a page has the marker."""
    if MARKER not in markdown:
        return markdown
    default, paper = (settings_from({"recipe": name}).model_dump(mode="json") for name in ("default", "paper"))
    lines = ["## A run", *_section(RunConfig, "", default, paper), "## A study", *_section(StudyConfig, "", {}, {})]
    lines += ["## Many analyses", *_section(Grid, "", {}, {}), "## Power", *_section(PowerOptions, "", {}, {})]
    return markdown.replace(MARKER, "\n".join(lines))


def _within(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _within(argument)


def _model(field: FieldInfo) -> type[BaseModel] | None:
    return next((kind for kind in _within(field.annotation) if hasattr(kind, "model_fields")), None)


def _summary(model: type[BaseModel] | None) -> str:
    return " ".join((inspect.getdoc(model) or "").split()) if model else ""


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple) and len(value) > LONGEST_LIST:
        return f"{len(value)} values, from {_shown(value[0])} to {_shown(value[-1])}"
    return "`{}`".format(json.dumps(value, default=lambda item: item.name).replace('"', ""))


def _row(name: str, field: FieldInfo, key: str, default: dict[str, Any], paper: dict[str, Any]) -> str:
    meaning = " ".join((field.description or _summary(_model(field))).split())
    choices = [item for kind in _within(field.annotation) if get_origin(kind) is Literal for item in get_args(kind)]
    if not all(f"`{choice}`" in meaning for choice in choices):
        meaning += f" Choices: {', '.join(map(_shown, choices))}."
    label = f"[`{name}`](#{key.replace('.', '-')})" if _model(field) else f"`{name}`"
    if field.is_required():
        value = "required"
    elif isinstance(field.default, BaseModel):
        value = ""
    else:
        value = _shown(default.get(name, field.default))
        if name != "recipe" and paper.get(name) != default.get(name):
            value += f"<br>paper: {_shown(paper[name])}"
    return f"| {label} | {value} | {meaning} |"


def _section(model: type[BaseModel], prefix: str, default: dict[str, Any], paper: dict[str, Any]) -> Iterator[str]:
    yield from ("", _summary(model), "", "| key | default | meaning |", "| --- | --- | --- |")
    yield from (_row(name, field, prefix + name, default, paper) for name, field in model.model_fields.items())
    yield ""
    for name, field in model.model_fields.items():
        if inner := _model(field):
            yield f"### `{prefix}{name}` {{#{(prefix + name).replace('.', '-')}}}"
            yield from _section(inner, f"{prefix}{name}.", default.get(name, {}), paper.get(name, {}))
