"""One analysis, from a Study to a Result and its run folder."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from mediencoder.config.settings import Settings
from mediencoder.data.folds import check_splittable
from mediencoder.data.study import Study
from mediencoder.results.build import build_result
from mediencoder.results.result import Result
from mediencoder.results.store import load_result, write_result
from mediencoder.runs.code_digests import code_digests
from mediencoder.runs.folder import SEARCHES, claimed, is_finished
from mediencoder.runs.runner import ResumingRunner


def _fit(study: Study, settings: Settings, truth: Mapping[str, float] | None, folder: Path | None) -> Result:
    # Lightning takes seconds to import, so bad input is refused and a finished run is shown without it.
    from mediencoder import pipeline
    from mediencoder.runs.bootstrap import bootstrap
    from mediencoder.runs.searches import write_searches

    runner = ResumingRunner(settings.workers, folder, show_progress=folder is not None or sys.stderr.isatty())
    fit = pipeline.run(study, settings, runner)
    thetas = None
    if settings.bootstrap.resamples:
        thetas = bootstrap(study, settings, replace(runner, scheduler=settings.bootstrap.scheduler))
    if folder:
        write_searches(fit, folder / SEARCHES)
    return build_result(study, settings.model_dump(mode="json"), fit, truth, thetas)


def draw_report(result: Result, folder: Path) -> Path:
    """Write the report and its figures into a run folder, and return the report's path."""
    from mediencoder.report.html import write_report  # imports matplotlib

    write_report(result, folder / "report.html", figures=folder / "figures")
    return folder / "report.html"


def analyse(study: Study, settings: Settings, truth: Mapping[str, float] | None = None) -> Result:
    """Fit `study`. With `settings.output`, write the run folder, resuming or just loading what it already holds."""
    check_splittable(study, settings)
    result = _run(replace(study, fingerprints=study.fingerprints | code_digests(settings)), settings, truth)
    own = {"covariates": settings.covariate_encoder, "mediators": settings.mediator_encoder}
    return replace(result, _own_encoders={block: part or settings.encoder for block, part in own.items()})


def _run(study: Study, settings: Settings, truth: Mapping[str, float] | None) -> Result:
    if settings.output is None:
        return _fit(study, settings, truth, None)
    folder = Path(settings.output).expanduser()
    with claimed(folder, settings.model_dump(mode="json"), study.fingerprints, study.raw_fingerprints):
        if is_finished(folder):
            print(f"{folder} already holds this run, finished.", file=sys.stderr)
            return load_result(folder)
        result = _fit(study, settings, truth, folder)
        draw_report(result, folder)
        write_result(result, folder)
        return result
