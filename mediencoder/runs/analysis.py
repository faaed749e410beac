"""One analysis, from a Cohort to its findings and its run folder."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.folds import check_splittable
from mediencoder.config.settings import Settings
from mediencoder.execution.caller import collector_paused
from mediencoder.execution.files import is_vacant
from mediencoder.execution.progress import watched
from mediencoder.findings.build import build_result
from mediencoder.findings.findings import Findings
from mediencoder.findings.stage_one import Codes, code_tables, trial_table
from mediencoder.findings.store import EXPORT, read_findings, write_codes, write_result
from mediencoder.fitted.codes import side_by_side
from mediencoder.fitted.export import Export
from mediencoder.runs.code_digests import code_digests
from mediencoder.runs.folder import claimed, is_finished
from mediencoder.runs.memory import check_room
from mediencoder.runs.resuming import ResumingRunner
from mediencoder.runs.signature import write_signature
from mediencoder.runs.stages import start_from, write_export

if TYPE_CHECKING:
    from mediencoder.representation.first_stage import Reduce


@dataclass(frozen=True)
class OneOfMany:
    """How an analysis is run beside others: silently, on one core, and with the blocks that they share."""

    reduce: "Reduce"
    folder: Path | None = None
    """Where to write in place of `output`, on a machine that may not reach that."""


def analyse(
    cohort: Cohort, settings: Settings, truth: Mapping[str, float] | None = None, among: OneOfMany | None = None
) -> Findings | Codes:
    """Fit `cohort`. With `settings.output`, write the run folder, resuming or just loading what it already holds."""
    check_splittable(cohort, settings)
    own = {"covariates": settings.covariate_encoder, "mediators": settings.mediator_encoder}
    own = {block: part or settings.encoder for block, part in own.items()}
    cohort, export = replace(cohort, fingerprints=cohort.fingerprints | code_digests(settings)), Export()
    if settings.codes:
        start = start_from(Path(settings.codes).expanduser(), cohort, settings)
        settings, export = start.settings, start.export
        fingerprints = cohort.fingerprints | {"codes": start.digest}
        cohort = replace(cohort, notices=cohort.notices + start.notices, fingerprints=fingerprints)
    folder = None if settings.output is None else (among and among.folder) or Path(settings.output).expanduser()
    if not (settings.until or (folder and is_finished(folder))):
        check_room(cohort, settings)
    if folder:
        result = _in_folder(cohort, settings, truth, folder, export, among)
    elif settings.until:
        result = _codes(cohort, settings, None, export)
    else:
        result = _fit(cohort, settings, truth, None, export, among)
    return result if isinstance(result, Codes) else replace(result, _own_encoders=own)


class _OnlyLooking(Exception):
    """Leaves a claimed folder as it was. Leaving it in the usual way would clear its finished units."""


def stored_result(cohort: Cohort, settings: Settings) -> Findings | None:
    """The result in the run folder, if it is finished. Raises InputError if the folder holds anything but this run."""
    folder, inputs = Path(str(settings.output)).expanduser(), cohort.fingerprints | code_digests(settings)
    if is_vacant(folder):
        return None
    with suppress(_OnlyLooking), claimed(folder, settings.model_dump(mode="json"), inputs, cohort.raw_fingerprints):
        raise _OnlyLooking
    return read_findings(folder) if is_finished(folder) else None


def _in_folder(
    cohort: Cohort,
    settings: Settings,
    truth: Mapping[str, float] | None,
    folder: Path,
    export: Export,
    among: OneOfMany | None,
) -> Findings | Codes:
    config = settings.model_dump(mode="json")
    with claimed(folder, config, cohort.fingerprints, cohort.raw_fingerprints) as record:
        if is_finished(folder):
            print(f"{folder} already holds this run, finished.", file=sys.stderr)
            found = read_findings(folder)
            return Codes(found.codes, found.trials, config) if settings.until else found
        if (folder / EXPORT).exists():  # it stopped after stage 1, and goes on from there
            export = start_from(folder, cohort, settings).export
        if settings.until:
            write_codes(codes := _codes(cohort, settings, folder, export), folder, record)
            return codes
        result = _fit(cohort, settings, truth, folder, export, among)
        draw_report(result, folder)
        write_result(result, folder)
        return result


def _runner(settings: Settings, folder: Path | None) -> ResumingRunner:
    from mediencoder.training.trainer import default_workers

    workers = settings.workers or default_workers(settings.trainer)
    return ResumingRunner(workers, folder, show_progress=folder is not None or sys.stderr.isatty())


def _codes(cohort: Cohort, settings: Settings, folder: Path | None, export: Export) -> Codes:
    config = settings.model_dump(mode="json")
    if not export.source:
        from mediencoder import pipeline

        with watched((runner := _runner(settings, folder)).show_progress):
            pipeline.run_until_codes(cohort, settings, runner, folder, export)
        if folder:
            write_export(folder, export, cohort, config)
    folds = side_by_side([export.codes(name, 0) for name in list(export.stages)[: len(cohort.layers) or 1]])
    return Codes(code_tables(cohort.ids, folds), trial_table(folds), config)


def _fit(
    cohort: Cohort,
    settings: Settings,
    truth: Mapping[str, float] | None,
    folder: Path | None,
    export: Export,
    among: OneOfMany | None,
) -> Findings:
    # Lightning takes seconds to import, so bad input is refused and a finished run is shown without it.
    with collector_paused():
        from mediencoder import pipeline
        from mediencoder.runs.bootstrap import bootstrap

    runner = ResumingRunner(1, folder) if among else _runner(settings, folder)
    config, shared = settings.model_dump(mode="json"), {"reduce": among.reduce} if among else {}
    with watched(runner.show_progress):
        fit = pipeline.run(cohort, settings, runner, folder, export if folder or export.source else None, **shared)
    if folder and not export.source:
        write_export(folder, export, cohort, config)
    thetas = None
    if settings.bootstrap.resamples:
        thetas = bootstrap(cohort, settings, replace(runner, scheduler=settings.bootstrap.scheduler))
    with watched(runner.show_progress):
        return build_result(cohort, config, fit, truth, thetas)


def draw_report(result: Findings, folder: Path) -> Path:
    """Write the report, its figures and the signature into a run folder, and return the report's path."""
    from mediencoder.report.html import write_report  # imports matplotlib

    write_report(result, folder / "report.html", figures=folder / "figures")
    write_signature(result, folder)
    return folder / "report.html"
