"""From a config with `analyses` to the config of each analysis."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mediencoder.config.analyses import Grid, combinations, kept_beside
from mediencoder.config.loading import parse, read_yaml
from mediencoder.config.recipes import merged
from mediencoder.config.run import RunConfig, config_from
from mediencoder.errors import InputError
from mediencoder.wording.text import joined

RUNS = "runs"
_FAULTS_SHOWN = 5
ConfigSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Analysis:
    """One combination of choices."""

    choices: dict[str, str]
    run: str
    """Its run folder, relative to the grid's."""
    config: RunConfig


@dataclass(frozen=True)
class Plan:
    """A grid whose configs are valid. No file has been read yet."""

    analyses: list[Analysis]
    folder: Path
    scheduler: str | None
    notes: list[str]


def values_of(config: ConfigSource, overrides: Mapping[str, Any], name: str) -> tuple[dict[str, Any], Path]:
    """A config's values and its path. A mapping counts as a file called `name` in the working directory."""
    if isinstance(config, Mapping):
        return merged(config, overrides), Path(name)
    path = Path(config).expanduser()
    return merged(read_yaml(path), overrides), path


def described(choices: Mapping[str, str]) -> str:
    """An analysis in a message."""
    return ", ".join(f"{key} = {name}" for key, name in choices.items())


def refusal(faults: Sequence[tuple[Mapping[str, str], str]], count: int) -> InputError:
    """One error for the analyses that can't be run, with each distinct fault once."""
    by_message: dict[str, list[Mapping[str, str]]] = {}
    for choices, message in faults:
        by_message.setdefault(message, []).append(choices)
    lines = [f"{len(faults):,} of the {count:,} analyses can't be run, so none was started."]
    for message, own in list(by_message.items())[:_FAULTS_SHOWN]:
        common = {key: name for key, name in own[0].items() if all(each[key] == name for each in own)}
        which = "In all of them" if len(own) == count > 1 else f"With {described(common or own[0])}"
        lines.append(f"- {which}: {message}")
    if len(by_message) > _FAULTS_SHOWN:
        lines.append(f"- There are {len(by_message) - _FAULTS_SHOWN:,} further faults.")
    return InputError("\n".join(lines))


def make_plan(values: Mapping[str, Any], path: Path) -> Plan:
    """Check the `values` of the config at `path`."""
    grid = parse(Grid, {key: value for key, value in values.items() if key in Grid.model_fields}, str(path))
    rest = {key: value for key, value in values.items() if key not in Grid.model_fields}
    if rest.get("simulate") or not isinstance(data := rest.get("data"), Mapping):
        raise InputError(f"{path}: analyses varies the keys of a data section. Give one, and no simulate section.")
    if divided := [key for key in ("until", "codes") if rest.get(key)]:
        raise InputError(f"{path}: {divided[0]} divides a single analysis. Remove it: analyses share stage 1 anyway.")
    folder = Path(str(rest.get("output") or f"runs/{path.stem}")).expanduser()
    try:
        grid_points = combinations(grid.analyses, data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    analyses, faults = [], []
    for each in grid_points:
        run = f"{RUNS}/{each.folder}"
        try:
            config = config_from(rest | {"data": each.data, "output": str(folder / run)}, path)
            analyses.append(Analysis(each.choices, run, config))
        except InputError as error:
            faults.append((each.choices, str(error)))
    if faults:
        raise refusal(faults, len(grid_points))
    notes = [
        f"Each {key} that is listed by name keeps the {joined(parts)} of data.{key}."
        for key, parts in kept_beside(grid.analyses, data).items()
    ]
    return Plan(analyses, folder, grid.scheduler, notes)
