"""The benchmark behind the headline: its arithmetic, its journal, and that it fits what a user would."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mediencoder import InputError, MediEncoder, simulate
from mediencoder.config.simulate import Simulate
from mediencoder.errors import FitError

SEED = 0


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "experiments")
    return importlib.import_module("benchmark_random")


def test_the_figures_are_those_counted_by_hand(benchmark):
    errors, std_errors = np.array([1, -4, 0.5, 8, np.nan, np.nan]), np.array([1, 1, 2, 2, np.nan, np.nan])
    rows = pd.DataFrame(
        {
            "seed": [0, 0, 1, 1, 2, 2],
            "truth": 10,
            "estimate": 10 + errors,
            "std_error": std_errors,
            "ci_low": 10 + errors - 2 * std_errors,
            "ci_high": 10 + errors + 2 * std_errors,
            "unit": 2.0,
            "seconds": [1, 1, 3, 3, 9, 9],
            "warnings": ["", "", "poor_overlap", "poor_overlap", "", ""],
            "error": [""] * 4 + ["FitError: it broke"] * 2,
        }
    )
    expected = {"studies": 3, "failed": 1, "coverage": 2 / 6, "coverage_mcse": 1 / 6, "seconds": 2, "warned": 0.5}
    expected |= {"gross": 0.5, "gross_silent": 0.25, "gross_warned": 0.25, "width": 2**0.5 / 2, "error": np.exp(0.635)}
    assert importlib.import_module("random_tables").figures(rows) == pytest.approx(expected, rel=1e-3)


def test_a_method_on_a_shared_first_stage_gives_what_a_users_fit_does(benchmark):
    spec = Simulate(design="random", n=150)
    trial, sample = benchmark.Trial(spec, SEED), simulate("random", seed=SEED, n=150)
    assert sample.data["covariates"].shape[1] == 120
    assert benchmark.chosen_by(spec, SEED)["covariates"] == "among_120"
    list(trial.rows("no_learners"))
    rows = pd.DataFrame(trial.rows("no_alignment")).set_index("effect")
    result = MediEncoder(seed=SEED, workers=1, **benchmark.OURS["no_alignment"]).fit(**sample.data)
    assert rows["shared"].all()
    np.testing.assert_allclose(rows[benchmark.FIELDS], result.effects.loc[rows.index, benchmark.FIELDS], atol=1e-9)
    assert set(rows["warnings"].iloc[0].split()) == {notice.code for notice in result.warnings if not notice.is_note}
    assert rows["truth"].to_dict() == {name: sample.truth[name] for name in rows.index}


def test_the_journal_resumes_keeps_failures_and_holds_one_version(benchmark, monkeypatch, tmp_path):
    tried = []

    def broken(trial, method):
        tried.append((trial.seed, method))
        raise FitError("it broke")

    monkeypatch.setattr(benchmark.Trial, "fitted", broken)
    benchmark.extend(tmp_path, "usual", range(1, 2), ["default"], 1)
    benchmark.extend(tmp_path, "usual", range(1, 3), ["default", "no_trees"], 1)
    assert tried == [(1, "default"), (1, "no_trees"), (2, "default"), (2, "no_trees")]
    journal = benchmark.read_journal(tmp_path / benchmark.JOURNAL)
    assert len(journal) == 4 * 3
    assert "| all | 2 | 2 | 0.00 ± 0.00 |" in benchmark.report(journal)
    with pytest.raises(InputError, match="ingredients usual"):
        benchmark.extend(tmp_path, "all", range(3), ["default"], 1)
    monkeypatch.setattr(benchmark, "code_version", lambda: "0.0.0+other")
    with pytest.raises(InputError, match="has the version"):
        benchmark.extend(tmp_path, "usual", range(3), ["default"], 1)
