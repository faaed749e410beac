import sys

import pytest

from mediencoder.cli import main

TINY = """
workers: 1
repeats: 2
output: run
simulate: {design: linear, n: 120, p: 4, q: 60}
representation:
  lambdas: [[0.45, 0.45, 0.1], [0.3, 0.3, 0.4]]
  training: {epochs: 2, steps_per_epoch: 2}
nuisance:
  training: {epochs: 2, steps_per_epoch: 2}
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A working directory that holds the tiny config as `tiny.yaml`."""
    (tmp_path / "tiny.yaml").write_text(TINY)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The folder of an uninterrupted run of the tiny config. Don't change it."""
    folder = tmp_path_factory.mktemp("finished")
    (folder / "tiny.yaml").write_text(TINY)
    assert main(["train", str(folder / "tiny.yaml"), "--output", str(folder / "run")]) == 0
    return folder / "run"
