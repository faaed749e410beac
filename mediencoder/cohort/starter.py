"""A commented first config for a user's table."""

import json
import os
import re
from pathlib import Path

import numpy as np

from mediencoder.config.files import TableFile
from mediencoder.io.cells import level_key
from mediencoder.io.formats import read_table
from mediencoder.io.table import Table

LISTED = 40
_HINTS = {
    "id": r"(^|[\W_])(id|sample|subject|participant)($|[\W_])",
    "treatment": r"treat|expos|assign|interven|^arm$|^group$|^a$",
    "outcome": r"outcome|response|^y$",
}


def _quoted(text: str) -> str:
    """Text that YAML reads back unchanged."""
    plain = re.fullmatch(r"[A-Za-z][\w./]*", text) and text.lower() not in (
        "yes",
        "no",
        "on",
        "off",
        "true",
        "false",
        "null",
    )
    return text if plain else json.dumps(text, ensure_ascii=False)


def _levels(table: Table, column: int) -> list[str]:
    if column in table.stray and column not in table.text:
        return []
    return sorted(set(table.cells(column)) - {""})


def _summary(table: Table, column: int) -> str:
    levels = _levels(table, column)
    if len(levels) <= 6:
        return ", ".join(levels) or "empty"
    if column in table.stray:
        return f"text, {len(levels):,} values"
    return f"number, {np.nanmin(table.values[:, column]):.4g} to {np.nanmax(table.values[:, column]):.4g}"


def _guess(table: Table, role: str, fitting: list[int]) -> int | None:
    """The column whose name suggests the role, among those whose values could play it."""
    return next((j for j in fitting if re.search(_HINTS[role], table.names[j], re.IGNORECASE)), None)


def _role(table: Table, column: int | None, role: str, key: str) -> str:
    if column is None:
        return f"CHOOSE_THE_{role.upper()}"
    name, levels = _quoted(table.names[column]), _levels(table, column)
    if len(levels) == 2 and {level_key(level) for level in levels} != {"0", "1"}:
        return f"{{column: {name}, {key}: [{_quoted(levels[1])}]}}  # a guess: check it"
    return f"{name}  # a guess: check it"


def starter_config(table: Path, mediators: Path | None = None, folder: Path = Path()) -> str:
    """The text of a config for `table`, which lists its columns and marks what the user must choose.

    Roles are guessed only from telling names, and covariates never: which columns precede the treatment is something
    that no table says.

    Parameters
    ----------
    mediators
        A file of mediators, if they aren't in the table.
    folder
        Where the config will be saved; its paths are relative to that.
    """
    read = read_table(TableFile(file=str(table)), annotations=True)
    shown = [j for j in range(min(len(read.names), LISTED)) if read.names[j]]
    sizes = {j: len(_levels(read, j)) for j in shown}
    unique = [j for j in shown if sizes[j] == len(read) and (j in read.stray or (read.values[:, j] % 1 == 0).all())]
    identifier = _guess(read, "id", unique)
    if identifier is None:
        identifier = next((j for j in unique if j == 0 or j in read.stray), None)
    treatment = _guess(read, "treatment", [j for j in shown if sizes[j] == 2])
    outcome = _guess(read, "outcome", [j for j in shown if j != treatment and (sizes[j] == 2 or j not in read.stray)])

    def relative(path: Path) -> str:
        return _quoted(Path(os.path.relpath(path, folder)).as_posix())

    others = [j for j in shown if j not in (identifier, treatment, outcome) and sizes[j] > 1]
    others = [j for j in others if not (j in unique and j in read.stray)]
    return "\n".join(
        [
            "# Fill in each CHOOSE_..., then see what was understood and run the analysis:",
            "#   mediencoder check THIS_FILE",
            "#   mediencoder train THIS_FILE",
            "#",
            f"# The table has {len(read):,} rows and {len(read.names):,} columns:",
            *(" ".join(f"#   {read.names[j]}: {_summary(read, j)}".splitlines())[:110] for j in shown),
            *([f"#   ... and {len(read.names) - LISTED:,} more"] if len(read.names) > LISTED else []),
            "recipe: default  # or paper, the published recipe",
            "seed: 0",
            f"output: {_quoted('runs/' + table.name.split('.')[0])}",
            "missing: impute  # or drop, or error",
            "data:",
            f"  table: {relative(table)}",
            "  # The column that joins the files; optional with one file.",
            "  # id: NAME" if identifier is None else f"  id: {_quoted(read.names[identifier])}",
            "  # A 0/1 column, or {column: NAME, above: 0}, or {column: NAME, treated: [LEVEL]}.",
            f"  treatment: {_role(read, treatment, 'treatment', 'treated')}",
            "  # A number, or {column: NAME, event: [LEVEL]}.",
            f"  outcome: {_role(read, outcome, 'outcome', 'event')}",
            "  # Names, patterns (cg*) or {file: PATH}. Transforms: log, log1p, logit, clr, rank_normal.",
            f"  mediators: {{file: {relative(mediators)}, transform: null}}"
            if mediators
            else "  mediators: [CHOOSE_THE_MEDIATORS]",
            "  # Uncomment every common cause of treatment, mediators and outcome, and nothing that treatment affects.",
            "  covariates:",
            *(f"    # - {_quoted(read.names[j])}" for j in others),
            "  # clusters: NAME  # families or sites",
            "  # weights: NAME  # sampling weights",
            "  # subgroups: [NAME]  # also report effects by these",
            "",
        ]
    )
