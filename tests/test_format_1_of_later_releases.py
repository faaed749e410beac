"""Files that versions 0.2.0 and 0.3.0 wrote must keep opening. If a test fails, mend the reader, never the fixture.

Each run has a shifted dose, survival with a competing event, two layers and two imputations. The later has groups too.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from mediencoder import load_result
from mediencoder.cli import main
from mediencoder.modules import CoupledAutoencoder


@pytest.fixture(params=["0.2.0", "0.3.0"])
def stored_by(request):
    return Path(__file__).parent / "fixtures" / f"format_1_{request.param}"


def test_every_table_opens_with_its_stored_numbers(stored_by):
    result = load_result(stored_by / "run")
    tables = {f"codes/fold_{k}": table for k, table in enumerate(result.codes, 1)}
    tables |= {f"diagnostics/{name}": table for name, table in result.diagnostics.items()}
    tables["restricted_mean"] = result.effects_on("restricted_mean")
    for path in (stored_by / "run").rglob("*.csv"):
        name = path.relative_to(stored_by / "run").with_suffix("").as_posix()
        opened = (tables[name] if name in tables else getattr(result, name)).reset_index()
        stored = pd.read_csv(path).select_dtypes("number")
        np.testing.assert_allclose(opened[stored.columns].astype(float), stored, rtol=1e-6, err_msg=name)
    assert result.layers["estimate"].sum() == pytest.approx(result.effects.loc["indirect", "estimate"])


def test_the_encoders_and_the_checkpoint_still_load(stored_by):
    result, table = load_result(stored_by / "run"), pd.read_csv(stored_by / "table.csv", index_col="id").dropna()
    np.testing.assert_allclose(result.encode(table, table), result.codes[0].loc[table.index], atol=1e-4)
    model = CoupledAutoencoder.load_from_checkpoint(stored_by / "run/checkpoints/fold_1.ckpt")
    assert model.hparams["mediator_width"] == 2


def test_the_report_and_the_journal_are_redrawn(stored_by, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(stored_by, tmp_path / "copy"))
    assert main(["report", "run"]) == 0
    assert {"dose_response", "risk_curves"} <= {path.stem for path in Path("run/figures").iterdir()}
    assert main(["check", "run/config.yaml"]) == 0

    assert main(["study", "study.yaml", "--redraw", "true"]) == 0
    lines = map(json.loads, Path("study/journal.jsonl").read_text().splitlines())
    fits = [line["effects"]["indirect"] for line in lines if "replication" in line and "effects" in line]
    table = pd.read_csv("study/table.csv").query("effect == 'indirect'").set_index("n")
    assert table["failures"].to_dict() == {20: 3, 120: 0}
    assert table.loc[120, "bias"] == pytest.approx(np.mean([fit[0] - fit[4] for fit in fits]), rel=1e-3)


def test_a_finished_run_is_still_the_run_of_a_config_that_left_the_defaults_alone(
    stored_by, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(shutil.copytree(stored_by, tmp_path / "copy"))
    config = yaml.safe_load(Path("run/config.yaml").read_text())
    del config["nuisance"]
    Path("run/again.yaml").write_text(yaml.safe_dump(config | {"output": "run"}))
    assert main(["train", "run/again.yaml"]) == 0
    assert "already holds this run" in capsys.readouterr().err
