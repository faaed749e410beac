"""What `train`, `check`, `report` and `init` do. Each returns the text for stdout."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.describe import describe
from mediencoder.cohort.folds import check_splittable
from mediencoder.cohort.loading import load_cohort
from mediencoder.cohort.starter import starter_config
from mediencoder.config.run import RunConfig, load_config
from mediencoder.errors import InputError
from mediencoder.execution.caller import owning_the_process
from mediencoder.execution.files import write_text
from mediencoder.findings.stage_one import Codes
from mediencoder.findings.store import read_findings
from mediencoder.report.summary import summary
from mediencoder.runs.analysis import analyse, draw_report
from mediencoder.wording.text import printable


def _cohort_of(config: RunConfig, path: Path) -> tuple[Cohort, Mapping[str, float] | None]:
    """The config's data, with the true effects if it is simulated."""
    if config.data:
        return load_cohort(config.data, config.missing, path.absolute().parent), None
    from mediencoder.simulation.designs import simulate  # its imports would slow every other command

    assert config.simulate
    simulated = simulate(config.simulate, config.seed, config.missing)
    return simulated.cohort, simulated.truth


def train(path: Path, overrides: Mapping[str, Any]) -> str:
    """Run the analysis in the config at `path`."""
    config = load_config(path, overrides)
    cohort, truth = _cohort_of(config, path)
    with owning_the_process():
        result = analyse(cohort, config, truth)
    if isinstance(result, Codes):
        return repr(result)
    if not (sys.stdout.isatty() and sys.stderr.isatty()):  # the summary has them too, and once on a screen is enough
        for notice in sorted(result.warnings, key=lambda notice: notice.is_note):
            kind = "note" if notice.is_note else "warning"
            print(f"{kind} [{notice.code}]: {printable(notice.message)}", file=sys.stderr)
    return f"{summary(result)}\n\nThe run is in {config.output}. Open report.html there."


def check(path: Path, overrides: Mapping[str, Any]) -> str:
    """Read the config's data, and say what was understood."""
    config = load_config(path, overrides)
    cohort, _ = _cohort_of(config, path)
    check_splittable(cohort, config)
    return describe(cohort)


def report(folder: Path) -> str:
    """Redraw a finished run's report."""
    result = read_findings(folder)
    return f"{summary(result)}\n\nThe report is {draw_report(result, folder)}."


def init(table: Path, mediators: Path | None, output: Path | None) -> str:
    """A starter config for `table`, written to `output` if there is one."""
    if output is None:
        return starter_config(table, mediators).rstrip()
    if output.exists():
        raise InputError(f"{output} already exists. Choose another --output, or delete it.")
    write_text(output, starter_config(table, mediators, output.parent))
    return f"Wrote {output}. Fill in the roles, then run: mediencoder check {output}"
