"""Files that version 0.1.0 wrote must keep opening. If a test here fails, mend the reader, never the fixture."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mediencoder import load_result
from mediencoder.cli import main

FIXTURES = Path(__file__).parent / "fixtures" / "format_1"


@pytest.fixture
def copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES, tmp_path / "copy"))


def test_every_table_of_the_run_folder_opens_with_its_stored_numbers():
    result = load_result(FIXTURES / "run")
    assert json.loads((FIXTURES / "run/result.json").read_text())["format_version"] == 1
    assert (result.about["n"], result.config["recipe"]) == (100, "default")
    assert "small_sample" in [warning.code for warning in result.warnings]
    tables = {f"codes/fold_{k}": table for k, table in enumerate(result.codes, 1)}
    tables |= {f"diagnostics/{name}": table for name, table in result.diagnostics.items()}
    paths = sorted((FIXTURES / "run").rglob("*.csv"))
    assert len(paths) > 20
    for path in paths:
        name = path.relative_to(FIXTURES / "run").with_suffix("").as_posix()
        opened = (tables[name] if name in tables else getattr(result, name)).reset_index()
        stored = pd.read_csv(path).select_dtypes("number")
        np.testing.assert_allclose(opened[stored.columns].astype(float), stored, rtol=1e-6, err_msg=name)


def test_the_run_still_gives_ratios_bounds_and_codes():
    result, table = load_result(FIXTURES / "run"), pd.read_csv(FIXTURES / "table.csv")
    theta = result.effects.estimate
    assert result.effects_on("risk_ratio").loc["total", "estimate"] == pytest.approx(theta.theta_11 / theta.theta_00)
    assert result.bounds(0, 0).loc["indirect", "low"] == pytest.approx(theta.indirect)
    np.testing.assert_allclose(result.encode(table, table, fold=2), result.codes[1], atol=1e-4)


@pytest.mark.usefixtures("copy")
def test_the_report_is_redrawn_and_the_stored_config_is_still_understood():
    assert main(["report", "run"]) == 0
    assert "<svg" in Path("run/report.html").read_text(encoding="utf-8")
    assert main(["check", "run/config.yaml"]) == 0
    assert len(load_result("run").trials) == len(load_result("run").diagnostics["lambda_search"])


@pytest.mark.usefixtures("copy")
def test_the_journal_is_redrawn_and_is_set_aside_whole_when_the_study_goes_on(capsys):
    before = Path("study/journal.jsonl").read_text()
    fits = [json.loads(line) for line in before.splitlines() if '"replication"' in line]
    errors = [fit["effects"]["indirect"][0] - fit["effects"]["indirect"][4] for fit in fits if "effects" in fit]
    assert main(["study", "study.yaml", "--redraw", "true"]) == 0
    table = pd.read_csv("study/table.csv").query("effect == 'indirect'").set_index("n")
    assert table["failures"].to_dict() == {20: 3, 120: 0}
    assert table.loc[120, "bias"] == pytest.approx(np.mean(errors), rel=1e-3)
    assert "made by mediencoder 0.1.0" in capsys.readouterr().out
    assert Path("study/journal.jsonl").read_text() == before

    assert main(["study", "study.yaml", "--replications", "4"]) == 0
    assert "starts afresh" in capsys.readouterr().err
    assert Path("study/journal.jsonl").read_text().count('"replication"') == 8
    assert main(["study", "study.yaml", "--output", "study/version-0.1.0", "--redraw", "true"]) == 0
    assert Path("study/version-0.1.0/journal.jsonl").read_text() == before
    assert pd.read_csv("study/version-0.1.0/table.csv").query("effect == 'indirect'").set_index("n").equals(table)
