"""`mediencoder study`: run what is missing, then draw the tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mediencoder.config.loading import allow_imports_from, read_yaml
from mediencoder.config.recipes import merged
from mediencoder.errors import InputError
from mediencoder.simulation.study.documents import as_text, write_documents
from mediencoder.simulation.study.fits import run_plan
from mediencoder.simulation.study.journal import JOURNAL, Journal
from mediencoder.simulation.study.performance import Summary, summarise
from mediencoder.simulation.study.plan import Plan, make_plan
from mediencoder.simulation.study.plots import write_plots


def run_study(path: Path, overrides: Mapping[str, Any]) -> str:
    """Run, resume or extend the study in the file at `path`, and return its tables as text."""
    plan = make_plan(merged(read_yaml(path), overrides), path)
    allow_imports_from(path.parent)
    folder = Path(plan.config.output or f"runs/{path.stem}")
    return f"{as_text(complete(plan, folder), plan)}\nThe journal, tables and figures are in {folder}"


def complete(plan: Plan, folder: Path) -> Summary:
    """Bring the journal in `folder` up to `plan`, unless it asks only to redraw, and write the tables and figures."""
    if plan.config.redraw:
        journal = Journal.read(folder / JOURNAL)
        journal.check(plan)
    else:
        journal = run_plan(plan, folder)
    summary = summarise(plan, journal)
    if not summary.fits:
        raise InputError(f"{folder} holds no fit of this study to draw. Check `output`, or run it without `redraw`.")
    write_documents(summary, plan, folder)
    write_plots(summary, plan.config.confidence, folder / "figures")
    return summary
