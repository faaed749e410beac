"""Running the fits that a study's journal lacks."""

import functools
import importlib
from pathlib import Path

from mediencoder.config.parts import factory
from mediencoder.config.run import parts_in
from mediencoder.errors import InputError
from mediencoder.execution.executors import execute
from mediencoder.execution.files import locked
from mediencoder.execution.progress import tracked
from mediencoder.simulation.designs import check_size
from mediencoder.simulation.source import Source, read_source
from mediencoder.simulation.study.journal import FORMAT_VERSION, Journal, Record
from mediencoder.simulation.study.plan import Cell, Method, Plan, digest
from mediencoder.simulation.study.replication import replicate
from mediencoder.simulation.study.upgrade import current_journal
from mediencoder.version import code_version


def run_plan(plan: Plan, folder: Path) -> Journal:
    """Fit whatever the journal in `folder` doesn't hold yet, and journal each fit as it ends."""
    sources = {key: read_source(cell.spec) for key, cell in plan.cells.items() if cell.spec.config}
    if not plan.config.scheduler:
        for each in plan.cells.values():
            check_size(each.spec)
    for method in plan.methods.values():
        for part in parts_in(method.settings):
            factory(part)  # a path that can't be imported is bad input, not a failed replication
    with locked(folder):
        journal = current_journal(folder)
        journal.check(plan)
        cells = {key: _describe(cell, sources.get(key)) for key, cell in plan.cells.items()}
        for key in sources.keys() & journal.cells.keys():
            if not _same_data(journal.cells[key], cells[key]):
                raise InputError(f"{journal.path}: the data of {key!r} have changed. Choose another output.")

        units = list(plan.units())
        done = {unit for unit, fit in journal.fits.items() if not (plan.config.retry and "error" in fit)}
        pending = {unit: unit for unit in units if unit not in done}
        workers = _prepare_workers(plan) if pending else 1
        results = execute(functools.partial(_work, plan, sources), pending, workers, plan.config.scheduler)
        for (cell, name, replication), scores in tracked(results, "Fits", len(units), len(units) - len(pending)):
            _declare(journal, plan, cells[cell], name, plan.methods[name])
            journal.append({"cell": cell, "method": name, "replication": replication, **scores})
    return journal


def _prepare_workers(plan: Plan) -> int | None:
    """Import the pipeline once, rather than in each forked worker, and say how many to start."""
    from mediencoder.training.trainer import default_workers

    importlib.import_module("mediencoder.pipeline")
    limits = (default_workers(method.settings.trainer) for method in plan.methods.values())
    return plan.config.workers or min(filter(None, limits), default=None)


def _work(plan: Plan, sources: dict[str, Source], unit: tuple[str, str, int]) -> Record:
    cell, method, replication = unit
    seed = plan.seed(cell, replication)
    return replicate(plan.cells[cell].spec, sources.get(cell), plan.methods[method], seed, plan.config)


def _describe(cell: Cell, source: Source | None) -> Record:
    (n, p, q), data = cell.spec.shape, {}
    if source is not None:
        n, p, q = cell.spec.n or source.cohort.n, source.cohort.covariates.shape[1], source.cohort.mediators.shape[1]
        inputs, raw = source.cohort.fingerprints, source.cohort.raw_fingerprints
        data = {"data": digest([*source.reading, sorted(inputs.values())])}
        if raw:
            data["raw_data"] = digest([*source.reading, sorted((inputs | raw).values())])
    widths = dict.fromkeys("pq", "any") if cell.spec.entry.form == "whole" else {"p": p, "q": q}
    return {"cell": cell.key, "design": cell.name, "n": n, **widths, "settings": cell.stated, **data}


def _same_data(old: Record, new: Record) -> bool:
    return any(key in old and old[key] == new.get(key) for key in ("data", "raw_data"))


def _declare(journal: Journal, plan: Plan, cell: Record, name: str, method: Method) -> None:
    """Settings are journaled only with their first fit, so those that never ran can still be changed."""
    if not journal.header:
        journal.append({"format_version": FORMAT_VERSION, "version": code_version(), "settings": plan.stated})
    if cell["cell"] not in journal.cells:
        journal.append(cell)
    if name not in journal.methods:
        journal.append({"method": name, "settings": method.stated})
