"""The text of a first config."""

import json
import os
import re
import textwrap
from pathlib import Path
from typing import Any

from mediencoder.cohort.roles.column import MAX_LEVELS
from mediencoder.cohort.starter import guesses, trial
from mediencoder.cohort.starter.survey import Survey
from mediencoder.wording.text import printable

LISTED = 40
_GUESS = "  # a guess: check it"
_OPTIONAL = {
    "clusters": "NAME  # families or sites; [STRATUM, UNIT] for units numbered within strata",
    "matched": "NAME  # twins, siblings, or the subject in a crossover",
    "imputations": "NAME  # numbers the copies in a stack of imputed data",
    "weights": "NAME  # sampling weights",
    "subgroups": "[NAME]  # also report effects by these",
}


def _yaml(value: Any) -> str:
    """A value on one line that YAML reads back unchanged. A section with only its main key is that key's value."""
    if isinstance(value, dict):
        if value.keys() in ({"column"}, {"columns"}):
            return _yaml(*value.values())
        return "{" + ", ".join(f"{key}: {_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    plain = isinstance(value, str) and re.fullmatch(r"(?!(?i:yes|no|on|off|true|false|null)$)[A-Za-z][\w./]*", value)
    return value if plain else json.dumps(value, ensure_ascii=isinstance(value, str) and not value.isprintable())


def _comment(text: str) -> str:
    return "# " + printable(" ".join(text.splitlines()))


def _guessed(survey: Survey, table: Path, mediators: Path | None, folder: Path) -> dict[str, Any]:
    """A `data` section without the table, and without the roles that nothing suggests."""
    read, data = survey.table, dict[str, Any]()
    stack, unique = guesses.copies(survey), guesses.possible_ids(survey)
    ids: list[str | None] = [read.names[j] for j in unique]
    ids += [None] if read.labels is not None or not ids else []
    data["id"], blocks = ids[0], [dict[str, Any]()]
    if (path := mediators or (table if read.partial else None)) and trial.is_small(path) and stack is None:
        data["id"], blocks = trial.joining(read, ids, path)
    survey.free = [j for j in survey.free if j not in unique or not (j in read.stray or read.names[j] == data["id"])]
    data["treatment"] = guesses.treatment(survey)
    given = survey.cells[read.position(data["treatment"]["column"], "treatment")] if data["treatment"] else None
    data["outcome"] = guesses.outcome(survey, given if given is not None and len(set(given)) <= MAX_LEVELS else None)
    data["imputations"] = None if stack is None else read.names[stack]
    data |= guesses.design(survey, given, stack)
    if data["treatment"] and data["id"] and not data["outcome"]:
        beside = trial.outcome_beside(table, [mediators or table], data["id"])
        data["outcome"] = beside and {"file": _relative(beside[0], folder)} | beside[1]
    data["mediators"] = (
        [{"file": _relative(path, folder)} | keys for keys in blocks] if path else guesses.mediators(survey)
    )
    return {key: value for key, value in data.items() if value}


def _relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path, folder)).as_posix()


def _mediators(blocks: list[dict[str, Any]], guessed: bool) -> list[str]:
    lines = ["  # Names, patterns (cg*) or {file: PATH}. Transforms: log, log1p, logit, clr, rank_normal."]
    shown = [block | {"transform": block.get("transform")} if "file" in block else block for block in blocks]
    value = _yaml(shown[0] if len(shown) == 1 else shown) if shown else "[CHOOSE_THE_MEDIATORS]"
    lines.append(f"  mediators: {value}{_GUESS if guessed and blocks else ''}")
    layers = "{first: {file: PATH}, second: {file: PATH}}"
    if len(blocks) > 1:
        stems = [re.sub(r"\[0-9\]\*|\W", "", block.get("object") or block["columns"]) for block in blocks]
        layers = _yaml(dict(zip(stems, blocks, strict=True)))
    return [*lines, "  # Or, for blocks that act on one another, list them in that order:", f"  # layers: {layers}"]


def starter_config(table: Path, mediators: Path | None = None, folder: Path = Path()) -> str:
    """The text of a config for `table`, which lists its columns and marks what the user must choose.

    Roles are guessed from telling names or where one column is left, and covariates never: which columns precede the
    treatment is something that no table says. The guess is tried on the files, and any error is quoted.

    Parameters
    ----------
    mediators
        A file of mediators, if they aren't in the table.
    folder
        Where the config will be saved; its paths are relative to that.
    """
    read, keys = trial.subjects_table(table)
    survey, path = Survey(read), _relative(table, folder)
    data = _guessed(survey, table, mediators, folder)
    data["table"] = {"file": path, **keys} if keys else path
    blocks, error = data.get("mediators", []), ""
    if (
        {"treatment", "outcome", "mediators"} <= data.keys()
        and trial.is_small(table)
        and trial.is_small(mediators or table)
    ):
        for block in blocks[:6]:
            scale, refusal = trial.advice(data | {"mediators": block}, folder)
            block.update(scale)
            error = error or refusal

    def role(key: str) -> str:
        return f"  {key}: " + (_yaml(data[key]) + _GUESS if key in data else f"CHOOSE_THE_{key.upper()}")

    shown = [j for j in range(min(len(read.names), LISTED)) if read.names[j]]
    return "\n".join(
        [
            "# Fill in each CHOOSE_..., then see what was understood and run the analysis:",
            "#   mediencoder check THIS_FILE",
            "#   mediencoder train THIS_FILE",
            "#",
            *map(_comment, textwrap.wrap(f"Still to settle: {error}", 110) if error else ()),
            f"# The table has {len(read):,} rows and {len(read.names):,} columns:",
            *(_comment(f"  {read.names[j]}: {survey.summary(j)}")[:110] for j in shown),
            *([f"#   ... and {len(read.names) - LISTED:,} more"] if len(read.names) > LISTED else []),
            "recipe: default  # or paper, the published recipe",
            "seed: 0",
            f"output: {_yaml('runs/' + table.name.split('.')[0])}",
            "missing: impute  # or drop, or error",
            "data:",
            f"  table: {_yaml(data['table'])}",
            "  # The column that joins the files; optional with one file.",
            f"  id: {_yaml(data['id'])}" if "id" in data else "  # id: NAME",
            "  # A 0/1 column, or {column: NAME, treated: [LEVEL]}, or a dose as it is: {column: NAME, dose: true}.",
            role("treatment"),
            "  # A number, or {column: NAME, event: [LEVEL]}. For survival, add time: NAME and horizon: TIME.",
            "  # If it is in another file, add file: PATH.",
            role("outcome"),
            *_mediators(blocks, any(block.keys() - {"file"} for block in blocks)),
            "  # Uncomment every common cause of treatment, mediators and outcome, and nothing that treatment affects.",
            "  covariates:",
            *(f"    # - {_yaml(read.names[j])}" for j in survey.free if j < LISTED),
            *(role(key) if key in data else f"  # {key}: {text}" for key, text in _OPTIONAL.items()),
            "",
        ]
    )
