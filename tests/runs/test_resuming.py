"""Real signals, sent to a fork of the test process, which spares each case the import of Lightning."""

import errno
import multiprocessing
import os
import signal
import sys
import time
from pathlib import Path

import psutil
import pytest

from mediencoder.cli import main
from mediencoder.runs import resuming as runner

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks and POSIX signals")

PAUSE = """
import time
from pathlib import Path
from lightning.pytorch import Callback

class Pause(Callback):
    def on_train_batch_start(self, *_):
        while Path("pause").exists() and any(Path("run/units").glob("*.npz")):
            Path("paused").touch()
            time.sleep(0.02)
"""
TRAIN = ["train", "tiny.yaml"]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("number", "workers", "status"),
    [(signal.SIGINT, 2, 130), (signal.SIGTERM, 1, 143), (signal.SIGKILL, 2, -9)],
    ids=["ctrl-c", "sigterm", "sigkill"],
)
def test_a_stopped_run_resumes_to_the_same_result(project, capsys, number, workers, status):
    (project / "pausing.py").write_text(PAUSE)
    command = [*TRAIN, "--trainer.callbacks", "[pausing.Pause]", "--workers", str(workers)]
    (project / "pause").touch()
    process = multiprocessing.get_context("fork").Process(target=lambda: sys.exit(main(command)))
    process.start()
    try:
        wait_until((project / "paused").exists)
        children = psutil.Process(process.pid).children()
        assert bool(children) == (workers > 1)
        assert main(command) == 2
        assert "in use by another process" in capsys.readouterr().err
        os.kill(process.pid, number)
        process.join(60)
    finally:
        process.kill()
    assert process.exitcode == status
    wait_until(lambda: all(map(is_gone, children)))
    assert not (project / "run/result.json").exists()

    (project / "pause").unlink()
    assert main([*command, "--seed", "1"]) == 2
    assert "seed was 0 and is now 1" in capsys.readouterr().err
    assert main(command) == 0
    assert "resuming" in capsys.readouterr().err
    assert main([*command, "--output", "whole", "--workers", "1"]) == 0
    assert (project / "run/effects.csv").read_bytes() == (project / "whole/effects.csv").read_bytes()


def test_a_full_disk_and_a_damaged_unit_cost_only_the_units_concerned(project, finished, monkeypatch, capsys):
    write_tree, written = runner.write_tree, []

    def fill_up(path, tree):
        if len(written) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        write_tree(path, tree)
        written.append(path)

    monkeypatch.setattr(runner, "write_tree", fill_up)
    assert main(TRAIN) == 1
    assert "No space left" in capsys.readouterr().err
    kept, damaged = written
    Path(damaged).write_bytes(Path(damaged).read_bytes()[:100])

    rewritten = []
    monkeypatch.setattr(runner, "write_tree", lambda path, tree: (rewritten.append(path), write_tree(path, tree)))
    assert main(TRAIN) == 0
    assert damaged in rewritten
    assert kept not in rewritten
    assert (project / "run/effects.csv").read_bytes() == (finished / "effects.csv").read_bytes()
