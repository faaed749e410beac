import json
import shutil
import subprocess
import sys

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.storages.journal import JournalFileBackend
from tensorboard.backend.event_processing.event_multiplexer import EventMultiplexer

from mediencoder.cli import main

NO_NETWORKS = ["--representation.method", "none", "--nuisance.ensemble", "0", "--repeats", "1"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def table(project):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(120, 4)), columns=["age", "m1", "m2", "y"]).assign(a=[0, 1] * 60)
    (project / "cohort").mkdir()
    table.to_csv(project / "cohort/table.csv", index=False)
    (project / "cohort/own.yaml").write_text(
        "data: {table: table.csv, treatment: a, outcome: y, covariates: [age], mediators: ['m*']}\nworkers: 1"
    )
    return table


def test_a_finished_run_holds_the_promised_files_and_no_work_in_progress(finished):
    names = {path.name for path in finished.iterdir()}
    assert {"effects.csv", "result.json", "config.yaml", "report.html", "mediators.csv"} <= names
    assert "units" not in names
    assert json.loads((finished / "result.json").read_text())["n"] == 120


def test_tensorboard_and_optuna_hold_the_same_search(finished):
    events = EventMultiplexer().AddRunsFromDirectory(str(finished / "tensorboard"))
    events.Reload()
    assert any(run.startswith("nuisance") for run in events.Runs())
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(finished / "optuna.log")))
    trials = optuna.load_study(study_name="fold_1", storage=storage).trials
    runs = ["trial_00", "trial_01"]
    assert [events.Scalars(run, "val_criterion")[0].value for run in runs] == pytest.approx([t.value for t in trials])
    assert all(events.PluginRunToTagToContent("hparams")[run] for run in runs)


def test_two_workers_give_the_result_of_one(project, finished):
    assert main(["train", "--workers", "2", "tiny.yaml"]) == 0
    assert (project / "run/effects.csv").read_bytes() == (finished / "effects.csv").read_bytes()


def test_a_finished_run_is_shown_again_and_never_replaced(project, finished, capsys):
    shutil.copytree(finished, "run")
    before = contents(project / "run")
    assert main(["train", "tiny.yaml", "--workers", "2"]) == 0
    assert "indirect" in capsys.readouterr().out.lower()
    assert main(["train", "tiny.yaml", "--simulate.n", "130"]) == 2
    assert "simulate.n was 120 and is now 130" in capsys.readouterr().err
    assert contents(project / "run") == before


def test_a_folder_of_other_files_is_left_alone(project, capsys):
    before = contents(project)
    assert main(["train", "tiny.yaml", "--output", "."]) == 2
    assert "not a run" in capsys.readouterr().err
    assert contents(project) == before


def test_the_stored_config_reproduces_the_run_from_anywhere_until_an_input_changes(project, table, monkeypatch, capsys):
    module = project / "cohort/own_learner.py"
    module.write_text("from sklearn.linear_model import Ridge\n\nclass Learner(Ridge):\n    pass\n")
    command = ["train", "cohort/own.yaml", *NO_NETWORKS, "--nuisance.regressor", "own_learner.Learner"]
    assert main(command) == 0
    run = project / "runs/own"

    with monkeypatch.context() as patch:
        patch.chdir(run)
        patch.setattr(sys, "path", [entry for entry in sys.path if "cohort" not in entry])
        del sys.modules["own_learner"]
        assert main(["train", "config.yaml", "--output", str(project / "again")]) == 0
    assert (project / "again/effects.csv").read_bytes() == (run / "effects.csv").read_bytes()

    module.write_text(module.read_text().replace("pass", "alpha = 2"))
    assert main(command) == 2
    assert "'code of own_learner.Learner' has changed" in capsys.readouterr().err
    table.assign(y=-table.y).to_csv("cohort/table.csv", index=False)
    assert main(command) == 2
    assert capsys.readouterr().err.count("has changed") > 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--sede", "1"], "Did you mean seed?"),
        (["--data.outcome", "weight"], "weight"),
        (["--data.tabel", "x.csv"], "Did you mean data.table?"),
        (["--simulate.n", "100"], "not both"),
        (["--encoder", "absent.Encoder"], "beside the config"),
    ],
)
@pytest.mark.usefixtures("table")
def test_bad_input_exits_2_before_a_folder_is_made(project, capsys, flags, message):
    assert main(["train", "cohort/own.yaml", *flags]) == 2
    out, err = capsys.readouterr()
    assert not out
    assert message in err
    assert not (project / "runs").exists()


WITHOUT_TORCH = """
import sys
from mediencoder.cli import main
assert "numpy" not in sys.modules, "--help would be slow"
for command in ("check cohort/own.yaml", "report run", "train tiny.yaml", "init cohort/table.csv --output new.yaml"):
    assert main(command.split()) == 0
assert not {"torch", "lightning"} & set(sys.modules)
"""


@pytest.mark.usefixtures("table")
def test_commands_that_train_nothing_never_import_torch(project, finished):
    shutil.copytree(finished, "run", ignore=shutil.ignore_patterns("report.html"))
    subprocess.run([sys.executable, "-c", WITHOUT_TORCH], check=True)
    assert (project / "run/report.html").exists()
    assert main(["init", "cohort/table.csv", "--output", "new.yaml"]) == 2
