"""What `train`, `check`, `report` and `init` do. Each returns the text for stdout."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mediencoder.config.run import RunConfig, load_config
from mediencoder.data.describe import describe
from mediencoder.data.folds import check_splittable
from mediencoder.data.loading import load_study
from mediencoder.data.starter import starter_config
from mediencoder.data.study import Study
from mediencoder.errors import InputError
from mediencoder.execution.files import write_text
from mediencoder.results.store import load_result
from mediencoder.results.text import printable
from mediencoder.runs.analysis import analyse, draw_report


def _study_of(config: RunConfig, path: Path) -> tuple[Study, Mapping[str, float] | None]:
    """The config's data, with the true effects if it is simulated."""
    if config.data:
        return load_study(config.data, config.missing, path.absolute().parent), None
    from mediencoder.simulation.designs import simulate  # its imports would slow every other command

    assert config.simulate
    simulated = simulate(config.simulate, config.seed, config.missing)
    return simulated.study, simulated.truth


def train(path: Path, overrides: Mapping[str, Any]) -> str:
    """Run the analysis in the config at `path`."""
    config = load_config(path, overrides)
    study, truth = _study_of(config, path)
    result = analyse(study, config, truth)
    if not (sys.stdout.isatty() and sys.stderr.isatty()):  # the summary has them too, and once on a screen is enough
        for warning in result.warnings:
            print(f"warning [{warning.code}]: {printable(warning.message)}", file=sys.stderr)
    return f"{result}\n\nThe run is in {config.output}. Open report.html there."


def check(path: Path, overrides: Mapping[str, Any]) -> str:
    """Read the config's data, and say what was understood."""
    config = load_config(path, overrides)
    study, _ = _study_of(config, path)
    check_splittable(study, config)
    return describe(study)


def report(folder: Path) -> str:
    """Redraw a finished run's report."""
    result = load_result(folder)
    return f"{result}\n\nThe report is {draw_report(result, folder)}."


def init(table: Path, mediators: Path | None, output: Path | None) -> str:
    """A starter config for `table`, written to `output` if there is one."""
    if output is None:
        return starter_config(table, mediators).rstrip()
    if output.exists():
        raise InputError(f"{output} already exists. Choose another --output, or delete it.")
    write_text(output, starter_config(table, mediators, output.parent))
    return f"Wrote {output}. Fill in the roles, then run: mediencoder check {output}"
