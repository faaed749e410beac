"""The commands on a config or a folder that may hold many analyses. Each returns the text for stdout."""

import difflib
import sys
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from mediencoder.analyses.plan import ConfigSource, described, make_plan, values_of
from mediencoder.errors import FitError, InputError
from mediencoder.execution.caller import caller_undisturbed, collector_paused
from mediencoder.runs import commands as single
from mediencoder.wording.text import printable, printable_lines

if TYPE_CHECKING:
    from mediencoder.analyses.grid_table import GridResult

MOST_PRINTED = 60


def _has_many(values: Mapping[str, Any], path: Path) -> bool:
    for key in values:
        if key != "analyses" and difflib.get_close_matches(str(key).lower(), ["analyses"], cutoff=0.8):
            raise InputError(f"{path}: unknown key {key!r}. Did you mean analyses?")
    return "analyses" in values


def _summary(result: "GridResult", folder: Path) -> str:
    from mediencoder.report.summary import WIDTH, text_table

    parts = [result.headline()] if result.comparisons else []
    if 0 < len(result.comparisons) <= MOST_PRINTED:
        parts.append(text_table(result.effects_table(("indirect",))))
    codes = pd.Series([code for entry in result.entries for code in {notice.code for notice in entry.warnings}])
    if len(codes):
        counts = ", ".join(f"{code} in {count}" for code, count in codes.value_counts().sort_index().items())
        parts.append(textwrap.fill(f"Warnings, with the number of analyses: {counts}.", WIDTH))
    return "\n\n".join([*parts, f"The analyses are in {printable(folder)}. Open report.html or analyses.csv there."])


def _failures(result: "GridResult") -> str:
    opening = (
        f"{len(result.failures):,} of the {len(result.entries):,} analyses failed. Running again retries only these."
    )
    return "\n- ".join([opening, *result.failures])


def train(path: Path, overrides: Mapping[str, Any]) -> str:
    """Run the analysis, or the grid of them, in the config at `path`."""
    values, _ = values_of(path, overrides, "")
    if not _has_many(values, path):
        return single.train(path, overrides)
    plan = make_plan(values, path)
    with collector_paused():
        from mediencoder.analyses.grid import run_grid

    if (result := run_grid(plan)).failures:
        print(_summary(result, plan.folder), flush=True)
        raise FitError(_failures(result))
    return _summary(result, plan.folder)


def check(path: Path, overrides: Mapping[str, Any]) -> str:
    """Read the data of every analysis, and say what was understood."""
    values, _ = values_of(path, overrides, "")
    if not _has_many(values, path):
        return single.check(path, overrides)
    from mediencoder.analyses.grid import checked
    from mediencoder.analyses.sharing import Library
    from mediencoder.cohort.describe import describe

    plan, first, lines = make_plan(values, path), "", []
    messages: dict[str, str] = {}
    for analysis, cohort, stored in checked(plan, Library(each.config for each in plan.analyses)):
        first = first or f"The first analysis, {printable(described(analysis.choices))}:\n\n{describe(cohort)}"
        warnings = [notice for notice in cohort.notices if not notice.is_note]
        messages |= {notice.code: notice.message for notice in warnings if notice.code not in messages}
        facts = [
            f"{cohort.n:,} subjects",
            f"{cohort.mediators.shape[1]:,} mediators",
            *["finished"] * (stored is not None),
        ]
        facts += dict.fromkeys(notice.code for notice in warnings)
        lines.append(printable(f"  {described(analysis.choices)}: {', '.join(facts)}"))
    explained = [printable(f"The first {code}: {message}") for code, message in messages.items()]
    return "\n\n".join([first, "\n".join([f"All {len(lines):,} analyses can be run:", *lines]), *explained])


def report(folder: Path) -> str:
    """Redraw the report of a finished run, or the joint one of a grid."""
    if not (folder / "analyses.json").is_file():
        return single.report(folder)
    from mediencoder.analyses.grid import redraw

    return _summary(redraw(folder), folder)


def run_analyses(config: ConfigSource, **overrides: Any) -> pd.DataFrame:
    """Run every combination under a config's `analyses`, as `mediencoder train` does.

    Parameters
    ----------
    config
        A config file, or its keys as a dict, whose paths are then relative to the working directory.
    overrides
        Any key of the config, such as `output` or `workers`. By default the output is `runs/` and the config's name.

    Returns
    -------
    DataFrame
        The joint table, as in `analyses.csv`. An analysis that failed has an `error` in place of numbers, and is named
        on stderr. `load_result` opens the folder in the column `run`, which is relative to the output.

    Raises
    ------
    InputError
        If any analysis has a fault in its config or data. Then none is run.
    """
    with caller_undisturbed():
        from mediencoder.analyses.grid import run_grid

        if (result := run_grid(make_plan(*values_of(config, overrides, "analyses")))).failures:
            print(printable_lines(_failures(result)), file=sys.stderr)
    return result.table
