import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pandas as pd
import pytest

from mediencoder import pipeline
from mediencoder.errors import InputError
from mediencoder.execution.files import locked
from mediencoder.simulation.study.journal import Journal
from mediencoder.simulation.study.performance import summarise
from mediencoder.version import __version__, code_version

OTHER = {"name": "clipped", "base": "pca_ridge", "nuisance": {"clip": 0.45}}


def effects(journal):
    return {unit: fit["effects"] for unit, fit in journal.fits.items()}


def wait_for(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("gave up waiting")


def test_an_extended_study_redoes_nothing_and_equals_one_run_at_once_in_another_order(run):
    start = run().path.read_bytes()
    designs = [{"design": "linear", "p": 6, "q": 5, "n": [120, 150]}]
    extended = run(replications=3, methods=["pca_ridge", OTHER], designs=designs)
    assert extended.path.read_bytes().startswith(start)
    assert extended.path.read_text().count('"replication"') == 12
    designs[0]["n"].reverse()
    assert effects(extended) == effects(
        run("whole", replications=3, methods=[OTHER, "pca_ridge"], designs=designs, workers=2)
    )


def test_methods_see_the_same_data_and_the_mechanism_is_drawn_as_asked(run):
    for mechanism, truths in (("once", 1), ("per_replication", 2)):
        fits = run(mechanism, mechanism=mechanism, methods=["pca_ridge", OTHER]).fits
        assert [replication for _, _, replication in fits] == [0, 0, 1, 1]
        rows = [fit["effects"]["indirect"] for fit in fits.values()]
        assert [len({row[field] for row in rows}) for field in (0, 4, 5)] == [4, truths, 2]


def test_a_torn_last_line_is_redone(run):
    whole = run()
    whole.path.write_bytes(whole.path.read_bytes()[:-40])
    assert len(Journal.read(whole.path).fits) == 1
    assert effects(Journal.read(run().path)) == effects(whole)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"methods": [{"name": "pca_ridge", "folds": {"count": 3}}]}, "method 'pca_ridge' was run with folds: unset"),
        ({"designs": [{"design": "linear", "p": 6, "q": 5, "n": 120, "noise_x": 1}]}, "design .* noise_x"),
        ({"seed": 1}, "seed: 0, and now has 1"),
        ({"mechanism": "once"}, "mechanism"),
    ],
)
def test_changed_settings_are_never_mixed_in(run, changes, named):
    journal = run(replications=1)
    with pytest.raises(InputError, match=named):
        run(**changes)
    assert journal.path.stat().st_size == journal.size


def test_a_damaged_or_newer_journal_is_refused(run):
    path = run(replications=1).path
    text = path.read_text()
    for content, message in ((text + "{oops\n", "line 5"), (text.replace('version":1', 'version":2'), "version 2")):
        path.write_text(content)
        with pytest.raises(InputError, match=message):
            run()


def test_a_busy_or_foreign_folder_is_refused(run, tmp_path):
    with locked(tmp_path / "out"), pytest.raises(InputError, match="another process"):
        run()
    (tmp_path / "out" / "table.csv").write_text("mine")
    with pytest.raises(InputError, match="something other than a study"):
        run()


def test_a_failure_is_kept_without_its_paths_until_it_is_retried(run, monkeypatch, tmp_path):
    def broken(study, settings):
        raise OSError(f"no {tmp_path}/weights.pt")

    with monkeypatch.context() as patch:
        patch.setattr(pipeline, "run", broken)
        run(replications=1)
    assert [fit.get("error") for fit in run().fits.values()] == ["OSError: no weights.pt", None]
    assert effects(Journal.read(run(retry=True).path)) == effects(run("fresh"))


def test_a_dask_cluster_that_loses_a_worker_gives_the_local_table(plan, run, tmp_path):
    distributed = pytest.importorskip("distributed")
    file, journal = tmp_path / "scheduler.json", tmp_path / "cluster" / "journal.jsonl"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, *local]
        process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
        stack.callback(process.kill)
        return process

    def kill_midway():
        wait_for(lambda: len(Journal.read(journal).fits) >= 2)
        workers[0].kill()
        return len(Journal.read(journal).fits)

    with ExitStack() as stack:
        start("scheduler", "--port", "0")
        wait_for(file.exists)
        workers = [start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path) for _ in range(2)]
        with distributed.Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        with ThreadPoolExecutor(1) as pool:
            done_at_the_kill = pool.submit(kill_midway)
            remote = run("cluster", replications=24, scheduler=address)
    assert done_at_the_kill.result() < 24
    tables = [summarise(plan(replications=24), each).table for each in (remote, run(replications=24))]
    assert (tables[0][["replications", "failures"]] == (24, 0)).all(axis=None)
    pd.testing.assert_frame_equal(*(table.drop(columns="seconds") for table in tables), check_exact=True)


def test_each_journal_of_another_version_is_set_aside_whole(run, tmp_path):
    older = []
    for replications in (1, 2):
        path = run(replications=replications).path
        older.append(path.read_text().replace(f'"version":"{code_version()}"', '"version":"../0.0.9"'))
        path.write_text(older[-1])
    assert len(run(replications=1, seed=1).fits) == 1
    assert [path.read_text() for path in sorted((tmp_path / "out").glob("version-*/journal.jsonl"))] == older


@pytest.mark.parametrize("older", [__version__, f"{__version__}+0123456789ab"])
def test_fits_of_other_code_under_the_same_release_are_not_pooled(run, older):
    path = run(replications=2).path
    path.write_text(path.read_text().replace(code_version(), older))
    assert len(run(replications=1).fits) == 1
    assert (path.parent / f"version-{older}" / path.name).exists()
