import multiprocessing
import os
import random
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
import torch
from threadpoolctl import threadpool_info

from mediencoder import FitError, InputError
from mediencoder.config.loading import allow_imports_from
from mediencoder.config.parts import ClassPath, factory
from mediencoder.execution import executors, scheduler
from mediencoder.execution.executors import execute
from mediencoder.version import __version__

UNITS = {"a": 1, "b": 2, "c": 3}
linux = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux alone")


@pytest.fixture(params=[pytest.param(True, marks=linux, id="forked"), pytest.param(False, id="spawned")])
def either_start(request, monkeypatch):
    monkeypatch.setattr(executors, "_can_fork", lambda: request.param)


@pytest.mark.usefixtures("either_start")
def test_workers_take_local_classes_and_modules_beside_the_config(tmp_path, monkeypatch):
    class Local:
        factor = 10

    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "beside_config.py").write_text("def double(x):\n    return 2 * x\n")
    allow_imports_from(tmp_path)
    part = ClassPath(class_path="beside_config.double")
    results = dict(execute(lambda unit: (factory(part)(unit) * Local.factor, os.getpid()), UNITS, 2))
    assert {name: value for name, (value, _) in results.items()} == {"a": 20, "b": 40, "c": 60}
    assert os.getpid() not in {pid for _, pid in results.values()}


@pytest.mark.usefixtures("either_start")
def test_an_error_in_a_worker_keeps_its_type():
    def refuse(unit):
        raise InputError("bad unit")

    with pytest.raises(InputError, match="bad unit"):
        list(execute(refuse, UNITS, 2))


@pytest.mark.usefixtures("either_start")
def test_a_dead_worker_is_an_error_and_not_a_hang():
    with pytest.raises(FitError, match="worker process died"):
        list(execute(lambda unit: os._exit(1), UNITS, 2))


@linux
def test_forks_inherit_what_cannot_be_pickled_and_are_gone_afterwards():
    lock, before = threading.Lock(), set(multiprocessing.active_children())
    assert dict(execute(lambda unit: lock.locked() or unit, UNITS, 2)) == UNITS
    assert set(multiprocessing.active_children()) <= before


@linux
def test_units_run_on_one_thread_even_after_the_caller_used_more():
    def work(size):
        threads = {torch.get_num_threads(), *(pool["num_threads"] for pool in threadpool_info())}
        values = torch.rand(size, size, generator=torch.Generator().manual_seed(0))
        return threads, (values @ values).exp2().log().clamp(max=90).sum().item()

    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        work(400)  # starts OpenMP's threads, which a careless fork would wait for
        alone, forked = (dict(execute(work, {"a": 300, "b": 400}, workers)) for workers in (1, 2))
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)
    assert alone == forked
    assert alone["a"][0] == {1}


ORPHANS = """
import os, sys, time
from mediencoder.execution import executors
executors._can_fork = lambda: sys.argv[1] == "forked"
os.getppid = lambda parent=os.getpid(): parent  # as on Windows, where an orphan keeps its parent's number
list(executors.execute(lambda unit: (os.write(1, b"%d\\n" % os.getpid()), time.sleep(60)), {1: 1, 2: 2}, 2))
"""


@linux
@pytest.mark.parametrize("start", ["forked", "spawned"])
def test_workers_die_with_a_killed_parent(start):
    with subprocess.Popen([sys.executable, "-c", ORPHANS, start], stdout=subprocess.PIPE) as parent:
        workers = [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]
        assert all(worker.is_running() for worker in workers)
        parent.send_signal(signal.SIGKILL)
        parent.communicate(timeout=20)  # the pipe closes only when every process that shares it has gone


@pytest.fixture(scope="module")
def cluster():
    """The address of a scheduler with one worker process, which has three threads."""
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=1, threads_per_worker=3, protocol="tcp://", **local) as running:
        yield running.scheduler_address


def test_a_dask_worker_with_several_threads_gives_the_local_results(cluster, capsys):
    def draw(seed):
        np.random.seed(seed)  # like torch's, this generator is shared by the threads of a process
        time.sleep(0.05)
        return np.random.random()

    assert dict(execute(draw, UNITS, None, cluster)) == {
        name: np.random.RandomState(seed).random() for name, seed in UNITS.items()
    }
    assert "--nthreads 1" in capsys.readouterr().err


def test_a_dask_worker_of_another_version_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(scheduler, "code_version", lambda: f"{__version__}+0123456789ab")
    with pytest.raises(InputError, match="same version"):
        list(execute(abs, UNITS, None, cluster))


@pytest.mark.parametrize("where", ["spawned", "dask"])
def test_a_lasting_worker_runs_the_present_text_of_a_users_modules(where, request, tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "_can_fork", lambda: False)
    address, start = request.getfixturevalue("cluster") if where == "dask" else None, list(sys.path)

    def results_after_writing(folder, **modules):
        folder.mkdir(exist_ok=True)
        for name, text in modules.items():
            (folder / f"{name}.py").write_text(text)
        monkeypatch.setattr(sys, "path", [*start, str(folder)])
        return set(dict(execute(lambda unit: __import__("users_front").VALUE, UNITS, 2, address)).values())

    front = "from users_back import VALUE"
    results_after_writing(tmp_path / "other", users_front="VALUE = 0")
    assert results_after_writing(tmp_path / "own", users_front=front, users_back="VALUE = 1") == {1}
    assert results_after_writing(tmp_path / "own", users_back="VALUE = 22") == {22}
    assert results_after_writing(tmp_path / "other") == {0}


def test_a_dask_workers_own_threads_draw_nothing_from_a_units_seeded_generator(cluster):
    def draw(seed):
        random.seed(seed)
        time.sleep(0.05)
        return [random.random() for _ in range(2000)]  # Dask samples from a long result to judge its size

    units = {seed: seed for seed in range(6)}
    assert dict(execute(draw, units, None, cluster)) == dict(execute(draw, units, 1))
