"""Files that version 0.2.0 wrote must keep opening. If a test here fails, mend the reader, never the fixture.

The run has a shifted dose, survival with a competing event, two layers and two imputations.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mediencoder import load_result
from mediencoder.cli import main
from mediencoder.modules import CoupledAutoencoder

FIXTURES = Path(__file__).parent / "fixtures" / "format_1_0.2.0"


def test_every_table_opens_with_its_stored_numbers():
    result = load_result(FIXTURES / "run")
    tables = {f"codes/fold_{k}": table for k, table in enumerate(result.codes, 1)}
    tables |= {f"diagnostics/{name}": table for name, table in result.diagnostics.items()}
    tables["restricted_mean"] = result.effects_on("restricted_mean")
    for path in (FIXTURES / "run").rglob("*.csv"):
        name = path.relative_to(FIXTURES / "run").with_suffix("").as_posix()
        opened = (tables[name] if name in tables else getattr(result, name)).reset_index()
        stored = pd.read_csv(path).select_dtypes("number")
        np.testing.assert_allclose(opened[stored.columns].astype(float), stored, rtol=1e-6, err_msg=name)
    assert result.layers["estimate"].sum() == pytest.approx(result.effects.loc["indirect", "estimate"])


def test_the_encoders_and_the_checkpoint_still_load():
    result, table = load_result(FIXTURES / "run"), pd.read_csv(FIXTURES / "table.csv", index_col="id").dropna()
    np.testing.assert_allclose(result.encode(table, table), result.codes[0].loc[table.index], atol=1e-4)
    model = CoupledAutoencoder.load_from_checkpoint(FIXTURES / "run/checkpoints/fold_1.ckpt")
    assert model.hparams["mediator_width"] == 2


def test_the_report_and_the_journal_are_redrawn(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES, tmp_path / "copy"))
    assert main(["report", "run"]) == 0
    assert {"dose_response", "risk_curves"} <= {path.stem for path in Path("run/figures").iterdir()}
    assert main(["check", "run/config.yaml"]) == 0

    assert main(["study", "study.yaml", "--redraw", "true"]) == 0
    lines = map(json.loads, Path("study/journal.jsonl").read_text().splitlines())
    fits = [line["effects"]["indirect"] for line in lines if "replication" in line and "effects" in line]
    table = pd.read_csv("study/table.csv").query("effect == 'indirect'").set_index("n")
    assert table["failures"].to_dict() == {20: 3, 120: 0}
    assert table.loc[120, "bias"] == pytest.approx(np.mean([fit[0] - fit[4] for fit in fits]), rel=1e-3)
