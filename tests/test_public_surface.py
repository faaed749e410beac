"""What users' scripts and configs rely on. Adding a line is a promise to keep it; removing one breaks them."""

import dataclasses
import inspect
import re
from pathlib import Path
from typing import get_args

import pytest

import mediencoder
import mediencoder.encoders
import mediencoder.modules
import mediencoder.testing
from mediencoder.cli import main
from mediencoder.config.analyses import Grid
from mediencoder.config.parts import ClassPath
from mediencoder.config.power import PowerOptions
from mediencoder.config.recipes import METHODS
from mediencoder.config.run import RunConfig
from mediencoder.config.study import StudyConfig
from mediencoder.sample import Sample

EXTENDED = {"forward", "losses", "terms", "mean", "use_codes", "added"}
"""The methods of `mediencoder.modules` that users call or override, beside Lightning's own."""
PINNED = Path(__file__).with_name("public_surface.txt")


def arguments(function):
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    return str(inspect.Signature(bare))


def python_names():
    modules = mediencoder, mediencoder.encoders, mediencoder.testing, mediencoder.modules
    public = {f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__}
    for name, value in (public | {"Sample": Sample}).items():
        if dataclasses.is_dataclass(value):
            yield f"{name}: " + " ".join(field.name for field in dataclasses.fields(value) if field.name[0] != "_")
        elif isinstance(value, type) and issubclass(value, Exception):
            yield f"{name} is a {value.__base__.__name__}"
        else:
            yield name + arguments(value)
        owners = value.__mro__[::-1] if isinstance(value, type) else [value]
        ours = (owner for owner in owners if owner.__module__.startswith("mediencoder"))
        for member, method in {key: item for owner in ours for key, item in vars(owner).items()}.items():
            promised = member in EXTENDED if name.startswith("mediencoder.modules.") else member[0] != "_"
            if promised and inspect.isfunction(method):
                yield f"{name}.{member}{arguments(method)}"


def within(annotation):
    yield annotation
    for argument in get_args(annotation):
        yield from within(argument)


def config_keys(model, section):
    """A line for each section's keys, and one for each key that has fixed choices."""
    yield f"{section}: " + " ".join(sorted(model.model_fields))
    for name, field in model.model_fields.items():
        kinds = list(within(field.annotation))
        if choices := sorted(kind for kind in kinds if isinstance(kind, str)):
            yield f"{section}.{name} = " + " | ".join(choices)
        for inner in (kind for kind in kinds if hasattr(kind, "model_fields")):
            yield from config_keys(inner, f"{section}.{name}")


def commands(capsys):
    def help_of(*words):
        with pytest.raises(SystemExit):
            main([*words, "--help"])
        return capsys.readouterr().out

    for words in [[], *([name] for name in re.findall(r"^    ([a-z]+)\b", help_of(), re.MULTILINE))]:
        flags = re.findall(r"^  (?:-h, )?(--[a-z-]+)", help_of(*words), re.MULTILINE)
        yield " ".join(["$ mediencoder", *words, *flags])


def test_the_public_surface_is_the_pinned_one(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.setenv("NO_COLOR", "1")
    lines = [
        *python_names(),
        *commands(capsys),
        *config_keys(RunConfig, "run"),
        *config_keys(ClassPath, "part"),
        *config_keys(StudyConfig, "study"),
        *config_keys(Grid, "analyses"),
        *config_keys(PowerOptions, "power"),
        "built-in methods: " + " ".join(METHODS),
    ]
    (found := tmp_path / PINNED.name).write_text("\n".join(lines) + "\n")
    assert lines == PINNED.read_text().splitlines(), f"If the change is meant, copy {found} over {PINNED}"
