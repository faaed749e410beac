"""One analysis, from a Cohort to a Findings and its run folder."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.folds import check_splittable
from mediencoder.config.settings import Settings
from mediencoder.results.build import build_result
from mediencoder.results.findings import Findings
from mediencoder.results.store import read_findings, write_result
from mediencoder.runs.code_digests import code_digests
from mediencoder.runs.folder import SEARCHES, claimed, is_finished
from mediencoder.runs.resuming import ResumingRunner


def _fit(cohort: Cohort, settings: Settings, truth: Mapping[str, float] | None, folder: Path | None) -> Findings:
    # Lightning takes seconds to import, so bad input is refused and a finished run is shown without it.
    from mediencoder import pipeline
    from mediencoder.runs.bootstrap import bootstrap
    from mediencoder.runs.searches import write_searches

    runner = ResumingRunner(settings.workers, folder, show_progress=folder is not None or sys.stderr.isatty())
    fit = pipeline.run(cohort, settings, runner)
    thetas = None
    if settings.bootstrap.resamples:
        thetas = bootstrap(cohort, settings, replace(runner, scheduler=settings.bootstrap.scheduler))
    if folder:
        write_searches(fit, folder / SEARCHES)
    return build_result(cohort, settings.model_dump(mode="json"), fit, truth, thetas)


def draw_report(result: Findings, folder: Path) -> Path:
    """Write the report and its figures into a run folder, and return the report's path."""
    from mediencoder.report.html import write_report  # imports matplotlib

    write_report(result, folder / "report.html", figures=folder / "figures")
    return folder / "report.html"


def analyse(cohort: Cohort, settings: Settings, truth: Mapping[str, float] | None = None) -> Findings:
    """Fit `cohort`. With `settings.output`, write the run folder, resuming or just loading what it already holds."""
    check_splittable(cohort, settings)
    result = _run(replace(cohort, fingerprints=cohort.fingerprints | code_digests(settings)), settings, truth)
    own = {"covariates": settings.covariate_encoder, "mediators": settings.mediator_encoder}
    return replace(result, _own_encoders={block: part or settings.encoder for block, part in own.items()})


def _run(cohort: Cohort, settings: Settings, truth: Mapping[str, float] | None) -> Findings:
    if settings.output is None:
        return _fit(cohort, settings, truth, None)
    folder = Path(settings.output).expanduser()
    with claimed(folder, settings.model_dump(mode="json"), cohort.fingerprints, cohort.raw_fingerprints):
        if is_finished(folder):
            print(f"{folder} already holds this run, finished.", file=sys.stderr)
            return read_findings(folder)
        result = _fit(cohort, settings, truth, folder)
        draw_report(result, folder)
        write_result(result, folder)
        return result
