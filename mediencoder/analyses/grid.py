"""Running a grid: check every analysis, fit those that aren't finished, and write the joint table and report."""

import functools
import importlib
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from joblib import cpu_count

from mediencoder.analyses import outputs
from mediencoder.analyses.grid_table import Entry, GridResult, entry_of
from mediencoder.analyses.plan import RUNS, Analysis, Plan, refusal
from mediencoder.analyses.sharing import Library, Reductions
from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.folds import check_splittable
from mediencoder.config.parts import factory
from mediencoder.config.run import parts_in
from mediencoder.errors import FitError, InputError
from mediencoder.execution.caller import collector_paused
from mediencoder.execution.executors import execute
from mediencoder.execution.files import atomic_path
from mediencoder.execution.progress import tracked
from mediencoder.findings.csv_tables import write_table
from mediencoder.findings.findings import Findings
from mediencoder.findings.store import read_findings
from mediencoder.runs.analysis import OneOfMany, analyse, stored_result
from mediencoder.runs.memory import check_room
from mediencoder.wording.text import printable

GRID_RECORD = "analyses.json"
_WHAT = "a grid of analyses"
Loaded = Mapping[str, tuple[Analysis, Cohort]]
"""By run folder."""


def checked(plan: Plan, library: Library) -> Iterator[tuple[Analysis, Cohort, Findings | None]]:
    """Each sound analysis with its cohort and any stored result. The faults of the others are raised at the end."""
    outputs.check_own(plan.folder, GRID_RECORD, _WHAT)
    faults = []
    for note in plan.notes:
        print(f"note: {printable(note)}", file=sys.stderr)
    for analysis in tracked(plan.analyses, "Checking", len(plan.analyses)):
        try:
            cohort = library.load(analysis.config)
            check_splittable(cohort, analysis.config)
            if (stored := stored_result(cohort, analysis.config)) is None:
                _check_fit(cohort, analysis)
        except InputError as error:
            faults.append((analysis.choices, str(error)))
        else:
            yield analysis, cohort, stored
    if faults:
        raise refusal(faults, len(plan.analyses))


def _check_fit(cohort: Cohort, analysis: Analysis) -> None:
    """What a single run refuses as it starts to fit."""
    with collector_paused():
        from mediencoder.estimators.second_stage import check_answerable
        from mediencoder.nuisance.scikit_learn import check_estimators

    for part in parts_in(analysis.config):
        factory(part)
    check_room(cohort, analysis.config)
    check_answerable(cohort, analysis.config)
    check_estimators(cohort, analysis.config.nuisance)
    for copy in cohort.imputations:
        check_splittable(copy, analysis.config)


def run_grid(plan: Plan) -> GridResult:
    """Run, resume or extend the grid. Nothing is trained or written unless every analysis passes its checks."""
    library = Library(analysis.config for analysis in plan.analyses)
    entries: dict[str, Entry] = {}
    loaded: dict[str, tuple[Analysis, Cohort]] = {}
    for analysis, cohort, stored in checked(plan, library):
        if stored is not None:
            entries[analysis.run] = entry_of(analysis.choices, analysis.run, stored)
        elif not (loaded and library.full):
            loaded[analysis.run] = analysis, library.keep(cohort)
    with outputs.holding(plan.folder, GRID_RECORD, _WHAT):
        pending = [analysis for analysis in plan.analyses if analysis.run not in entries]
        for entry in tracked(_in_waves(plan, pending, loaded, library), "Analyses", len(plan.analyses), len(entries)):
            entries[entry.run] = entry
        result = GridResult([entries[analysis.run] for analysis in plan.analyses], plan.notes)
        _write(result, plan.folder)
    return result


def _in_waves(
    plan: Plan, pending: Sequence[Analysis], loaded: dict[str, tuple[Analysis, Cohort]], library: Library
) -> Iterator[Entry]:
    """Where the cohorts don't all fit in memory, the later ones are loaded again when their turn comes."""
    for analysis in pending[len(loaded) :]:
        if loaded and library.full:
            yield from _fitted(plan, loaded)
            loaded.clear()
            library.clear()
        loaded[analysis.run] = analysis, library.keep(library.load(analysis.config))
    if loaded:
        yield from _fitted(plan, loaded)


def _fitted(plan: Plan, loaded: Loaded) -> Iterator[Entry]:
    with collector_paused():  # once here, and not in each forked worker
        from mediencoder.training.trainer import default_workers

        for module in ("runs.bootstrap", "report.html"):
            importlib.import_module(f"mediencoder.{module}")
    settings = plan.analyses[0].config
    workers = settings.workers or default_workers(settings.trainer) or cpu_count()
    reductions = Reductions.of((cohort for _, cohort in loaded.values()), settings, workers)
    work, left = functools.partial(_fit, loaded, reductions, bool(plan.scheduler)), {run: run for run in loaded}
    while left:
        try:
            for run, (entry, files) in execute(work, dict(left), workers, plan.scheduler):
                _unpack(files, plan.folder / left.pop(run))
                yield entry
        except FitError as error:  # a worker died, and the message names what it was working on
            if not (named := [run for run in left if run in str(error)]):
                raise
            run = left.pop(max(named, key=len))
            yield Entry(loaded[run][0].choices, run, error=str(error))


def _fit(loaded: Loaded, reductions: Reductions, remote: bool, run: str) -> tuple[Entry, dict[str, bytes]]:
    """One analysis. A worker on another machine may not reach the run folder, so it hands back the files."""
    analysis, cohort = loaded[run]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        try:
            result = analyse(cohort, analysis.config, among=OneOfMany(reductions, Path(scratch) if remote else None))
        except Exception as error:  # whatever ends one analysis must not end the others
            kind = "" if isinstance(error, InputError | FitError) else f"{type(error).__name__}: "
            return Entry(analysis.choices, run, error=f"{kind}{error}"), {}
        assert isinstance(result, Findings)
        paths = (path for path in Path(scratch).rglob("[!.]*") if path.is_file())
        files = {path.relative_to(scratch).as_posix(): path.read_bytes() for path in paths}
    return entry_of(analysis.choices, run, result), files


def _unpack(files: Mapping[str, bytes], folder: Path) -> None:
    """The folder appears whole or not at all, in place of any unfinished attempt at the same run."""
    if files:
        arriving = folder.with_name(f".{folder.name}")
        shutil.rmtree(arriving, ignore_errors=True)
        for name, content in files.items():
            with atomic_path(arriving / name) as partial:
                partial.write_bytes(content)
        shutil.rmtree(folder, ignore_errors=True)
        arriving.rename(folder)


def _write(result: GridResult, folder: Path) -> None:
    from mediencoder.analyses.grid_page import write_grid_page  # imports matplotlib

    table = result.table
    write_table(folder / "analyses.csv", table.set_index(table.columns[0]))
    listed = [{"choices": entry.choices, "run": entry.run, "error": entry.error} for entry in result.entries]
    outputs.write_record(folder / GRID_RECORD, {"analyses": listed, "notes": result.notes})
    write_grid_page(result, folder)


def redraw(folder: Path) -> GridResult:
    """Write the joint table and report again, from the run folders."""
    record, entries = outputs.read_record(folder / GRID_RECORD), []
    if not record:
        raise InputError(f"{folder} holds an unfinished grid. Give its `train` command again to finish it.")
    for each in record["analyses"]:
        run = f"{RUNS}/{Path(each['run']).name}"
        failed = Entry(each["choices"], run, error=each["error"])
        entries.append(failed if failed.error else entry_of(failed.choices, run, read_findings(folder / run)))
    _write(result := GridResult(entries, record["notes"]), folder)
    return result
