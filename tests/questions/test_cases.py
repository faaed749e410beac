"""Made-up studies with known effects, from their files and through the command line."""

import importlib

import pytest
import yaml
from small_studies import MAIN, codes

from mediencoder import load_result
from mediencoder.cli import main
from mediencoder.runs import analysis


@pytest.fixture
def case(shared_data, tmp_path, monkeypatch):
    importlib.import_module("mediencoder.runs.commands")  # or it would keep the stand-in for later tests
    monkeypatch.setattr(analysis, "draw_report", lambda *_: None)

    def run(name, **changes):
        folder = shared_data.parent / "cases" / "studies" / name
        data = yaml.safe_load((folder / "config.yaml").read_text())["data"] | {"table": str(folder / "data.csv")}
        (config := tmp_path / "config.yaml").write_text(yaml.safe_dump({"output": "run", "data": data | changes}))
        monkeypatch.chdir(tmp_path)
        assert main(["train", str(config), "--workers", "1"]) == 0
        return load_result(tmp_path / "run")

    return run


def covers(result, *truth):
    table = result.effects.loc[MAIN[: len(truth)]]
    return ((table.ci_low < truth) & (table.ci_high > truth)).all()


def test_an_uncut_dose_shows_no_mediation(case):
    result = case("cut-exposure", treatment="dose")
    assert covers(result, 0)
    assert result.mediators.q_value.min() > 0.05


def test_unequal_follow_up_is_no_effect(case):
    assert covers(case("time-to-event", outcome={"column": "event", "time": "survival_months", "horizon": 24}), 0, 0, 0)


def test_a_crossover_is_analysed_within_subjects(case):
    result = case("crossover", matched="subject", covariates=[], clusters=None)
    assert list(result.effects.estimate[MAIN[:2]]) == pytest.approx([0.53, 0.22], abs=0.08)
    assert covers(result, 0.5, 0.3)


def test_stacked_copies_are_not_more_subjects(case):
    result = case("stacked-imputations", id="subject", imputations="imputation")
    assert (result.about["n"], result.about["imputations"]) == (200, 5)
    assert result.effects.std_error["total"] == pytest.approx(0.2, abs=0.04)


def test_a_rare_exposure_gets_an_honest_interval_and_a_warning(case):
    result = case("rare-exposure")
    assert covers(result, 0.63, 0.3)
    assert "small_arm" in codes(result)
    assert result.effects.std_error["direct"] > 0.15
