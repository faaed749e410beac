import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from mediencoder import pipeline
from mediencoder.cli import main
from mediencoder.execution.files import locked
from mediencoder.inference.estimates import Estimates

ENCODER = """
from torch import nn

def Straight(in_features, out_features, bias):
    return nn.Linear(in_features, out_features, bias)
"""
QUICK = {"repeats": 1, "nuisance": {"ensemble": 0}}


def test_a_study_writes_its_tables_and_can_be_redrawn_while_it_runs(study_file, tmp_path, capsys):
    path, out = str(study_file()), tmp_path / "out"
    assert main(["study", path, "--redraw", "true"]) == 2
    assert main(["study", path]) == 0
    table = pd.read_csv(out / "table.csv")
    assert " ".join(table.columns).startswith(
        "design p q n method effect replications failures bias sd rmse oracle_rmse ci_length coverage seconds"
    )
    assert table["effect"].tolist() == ["theta_10", "indirect", "direct", "total"]
    assert {file.name for file in out.glob("figures/*")} == {"linear-p6-q5.svg", "linear-p6-q5-n120-normality.svg"}
    assert str(tmp_path) not in (out / "journal.jsonl").read_text()
    (out / "table.md").unlink()
    with locked(out):
        assert main(["study", path, "--redraw", "true", "--replications", "9"]) == 0
    assert "2 of 9 fits are done" in (out / "table.md").read_text()
    assert "pca_ridge" in capsys.readouterr().out


def test_an_encoder_beside_the_config_runs_and_a_change_to_it_is_noticed(study_file, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    encoder = {"class_path": "study_encoder.Straight", "init_args": {"bias": False}}
    mine = {"name": "mine", "encoder": encoder, "representation": {"training": {"epochs": 1, "steps_per_epoch": 2}}}
    designs = [{"design": "linear", "p": 60, "q": 60, "n": 120}]
    path = str(study_file(methods=[mine | QUICK], designs=designs, workers=2, effects=["indirect"]))
    assert main(["study", path]) == 2
    (tmp_path / "study_encoder.py").write_text(ENCODER)
    assert main(["study", path]) == 0
    assert pd.read_csv(tmp_path / "out" / "table.csv")[["replications", "failures"]].to_numpy().tolist() == [[2, 0]]
    (tmp_path / "study_encoder.py").write_text(ENCODER.replace("bias)\n", "True)\n"))
    assert main(["study", path, "--replications", "3"]) == 2
    assert "was run with study_encoder.py" in capsys.readouterr().err


@pytest.fixture
def own_config(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(200, 9)), columns=["age", *(f"m{j}" for j in range(8))])
    table.assign(a=rng.integers(0, 2, 200), y=rng.integers(0, 2, 200)).to_csv(tmp_path / "table.csv", index=False)
    (tmp_path / "own.yaml").write_text(
        f"{{output: {tmp_path / 'own'}, workers: 1, repeats: 1, nuisance: {{ensemble: 0}},"
        " representation: {method: none},"
        " data: {table: table.csv, treatment: a, outcome: y, covariates: [age], mediators: ['m*']}}"
    )
    return str(tmp_path / "own.yaml")


@pytest.mark.parametrize(
    ("command", "done"), [(["train"], "own"), (["rehearse", "--replications", "1"], "own-rehearsal")]
)
def test_transformed_data_are_recognised_on_a_processor_that_rounds_otherwise(
    command, done, own_config, tmp_path, monkeypatch, capsys
):
    data, config = pd.read_csv(tmp_path / "table.csv").abs(), tmp_path / "own.yaml"
    data.to_csv(tmp_path / "table.csv", index=False)
    config.write_text(config.read_text().replace("['m*']", "{columns: ['m*'], transform: log1p}"))
    command = [command[0], own_config, *command[1:]]
    assert main(command) == 0

    log1p = np.log1p
    with monkeypatch.context() as patch:
        patch.setattr(np, "log1p", lambda values: np.nextafter(log1p(values), np.inf))
        assert main(command) == 0

    # A folder that has no digest of the raw values is known by that of the transformed ones.
    (record,) = (path for path in (tmp_path / done).iterdir() if path.name in ("result.json", "journal.jsonl"))
    stored = record.read_text()
    record.write_text(stored.replace('"raw_', '"unknown_'))
    assert main(command) == 0

    record.write_text(stored)
    data.assign(m0=data["m0"] + 1).to_csv(tmp_path / "table.csv", index=False)
    capsys.readouterr()
    assert main(command) == 2
    assert "changed" in capsys.readouterr().err


def test_a_rehearsal_follows_the_users_data_and_notices_when_they_change(own_config, tmp_path, capsys):
    assert main(["rehearse", own_config, "--sizes", "[500]"]) == 2
    assert "has 200 subjects" in capsys.readouterr().err
    assert main(["rehearse", own_config, "--replications", "2"]) == 0
    assert capsys.readouterr().out.splitlines()[0].split()[-2:] == ["coverage", "power"]
    table = pd.read_csv(tmp_path / "own-rehearsal" / "table.csv")
    assert (table[["n", "p", "q", "failures"]] == (200, 1, 8, 0)).all(axis=None)
    sizes = table[table["effect"] == "indirect"].set_index("design")["mean_truth"]
    assert 0 == sizes["none"] < sizes["weak"] < sizes["strong"] < 0.3
    data = pd.read_csv(tmp_path / "table.csv")
    data.assign(m0=data["m0"] ** 2).to_csv(tmp_path / "table.csv", index=False)
    assert main(["rehearse", own_config, "--replications", "3"]) == 2
    assert "have changed" in capsys.readouterr().err


def test_a_rehearsal_plants_the_question_that_the_config_asks(own_config, tmp_path, monkeypatch, capsys):
    data, config, rng = pd.read_csv(tmp_path / "table.csv"), tmp_path / "own.yaml", np.random.default_rng(1)
    data.assign(a=rng.gamma(2, 500, 200), years=rng.exponential(5, 200)).to_csv(tmp_path / "table.csv", index=False)
    asked = "outcome: {column: y, time: years, horizon: 3}, layers: {early: [m0, m1, m2], late: [m3, m4, m5]}"
    config.write_text(config.read_text().replace("outcome: y", asked).replace(", mediators: ['m*']", ""))
    nothing, seen = Estimates(np.zeros(4), np.eye(4), np.eye(4), np.inf), []

    def run(cohort, settings):
        seen.append((cohort.dose is not None, cohort.follow_up.horizon))
        return SimpleNamespace(estimates=nothing, restricted_mean=nothing, layers=dict.fromkeys(cohort.layers, nothing))

    monkeypatch.setattr(pipeline, "run", run)
    monkeypatch.setattr("mediencoder.simulation.study.replication.appraise", lambda *_: SimpleNamespace(warnings=[]))
    assert main(["rehearse", own_config, "--replications", "1"]) == 0
    assert seen == [(True, 3)] * 3
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("indirect:early", "total:restricted_mean", "dealt out", "shuffled"))
