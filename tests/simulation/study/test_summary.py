import numpy as np
import pandas as pd
import pytest

from mediencoder.simulation.study.documents import as_text, write_documents
from mediencoder.simulation.study.journal import Journal
from mediencoder.simulation.study.performance import summarise
from mediencoder.simulation.study.plots import write_plots

CELL = "linear n=120 p=6 q=5"


def journal_of(path, fits, method="pca_ridge"):
    journal = Journal(path / "journal.jsonl", {"format_version": 1})
    journal.cells[CELL] = {"design": "linear", "n": 120, "p": 6, "q": 5}
    journal.fits = {(CELL, method, k): {"replication": k, "seconds": 2.0, **fit} for k, fit in enumerate(fits)}
    return journal


def fit(estimate, truth, oracle=None, **more):
    return {"effects": {"indirect": [estimate, 0.5, estimate - 1, estimate + 1, truth, oracle]}, **more}


def test_figures_equal_those_worked_by_hand(plan, tmp_path):
    fits = [fit(1.5, 1, 1.1), fit(0.5, 1, 0.9), fit(5, 2, 2.1), fit(3, 3, 2.9), {"error": "FitError: no"}]
    summary = summarise(plan(replications=5), journal_of(tmp_path, fits))
    expected = {
        **{"replications": 5, "failures": 1, "seconds": 2, "mean_truth": 1.75, "mean_std_error": 0.5, "ci_length": 2},
        **{"bias": 0.75, "sd": (7.25 / 3) ** 0.5, "bias_mcse": (7.25 / 12) ** 0.5, "rmse": (9.5 / 4) ** 0.5},
        **{"oracle_rmse": 0.1, "rmse_ratio": 10 * (9.5 / 4) ** 0.5, "power": 0.75},
        **{"coverage": 0.75, "coverage_mcse": 0.25, "coverage_across_replications": 1},
    }
    assert summary.table.iloc[0][list(expected)].to_dict() == pytest.approx(expected)
    assert summary.failures[["replication", "error"]].to_numpy().tolist() == [[4, "FitError: no"]]
    assert summary.pooled["coverage"].tolist() == [0.75, 0.75]


def test_monte_carlo_errors_match_normal_theory(plan, tmp_path):
    fits = [fit(error, 0) for error in np.random.default_rng(0).normal(size=2000)]
    row = summarise(plan(replications=2000), journal_of(tmp_path, fits)).table.iloc[0]
    assert [row["rmse_mcse"], row["sd_mcse"]] == pytest.approx([4000**-0.5] * 2, rel=0.1)
    assert [row["coverage"], row["coverage_across_replications"]] == pytest.approx([0.683, 0.95], abs=0.025)


def test_the_screen_is_averaged_over_replications(plan, tmp_path):
    counts = [(4, 1, 5), (0, 0, 5)]
    fits = [fit(1, 1, screen=dict(zip(("named", "false", "active"), each, strict=True))) for each in counts]
    row = summarise(plan(), journal_of(tmp_path, fits)).screen.iloc[0]
    assert [row["false_discovery_rate"], row["power"]] == pytest.approx([0.125, 0.3])


def test_a_method_that_always_fails_is_still_shown(plan, tmp_path):
    summary = summarise(plan(), journal_of(tmp_path, [{"error": "FitError: no"}] * 2))
    write_documents(summary, plan(), tmp_path)
    write_plots(summary, 0.95, tmp_path)
    assert pd.read_csv(tmp_path / "table.csv")["failures"].tolist() == [2] * 4
    assert "FitError: no" in as_text(summary, plan())


def test_names_stay_text_in_every_format(plan, tmp_path):
    name = "=a_b|<i>&$x^$\x1b[2J"
    planned = plan(methods=[{"name": name, "base": "default"}], note="3 of 36 λ, 5%")
    summary = summarise(planned, journal_of(tmp_path, [fit(1, 1), fit(2, 1)], name))
    write_documents(summary, planned, tmp_path)
    write_plots(summary, 0.95, tmp_path)
    latex = (tmp_path / "table.tex").read_text()
    assert r"=a\_b\textbar{}\textless{}i\textgreater{}\&\$x\textasciicircum{}\$\textbackslash{}x1b{[}2J" in latex
    assert r"3 of 36 $\lambda$, 5\%" in latex
    assert r"=a_b\|&lt;i>&amp;" in (tmp_path / "table.md").read_text()
    assert pd.read_csv(tmp_path / "table.csv")["method"][0] == f"'{name}"
    assert "=a_b|&lt;i&gt;&amp;$x^$" in (tmp_path / "linear-p6-q5.svg").read_text()
    assert "\x1b" not in as_text(summary, planned)


def test_warnings_are_counted_and_weak_mediators_excuses_a_miss(plan, tmp_path):
    codes = (["small_arm"], ["small_arm", "weak_mediators"], ["small_arm"], [])
    fits = [fit(estimate, 0, warnings=each) for estimate, each in zip((0, 5, 5, 5), codes, strict=True)]
    summary = summarise(plan(replications=5), journal_of(tmp_path, [*fits, {"error": "FitError: no"}]))
    assert summary.table.loc[0, ["coverage", "covers_or_warns"]].tolist() == [0.25, 0.5]
    assert summary.warnings.set_index("warning")["share"].to_dict() == {"small_arm": 0.75, "weak_mediators": 0.25}
    assert "or warns" in as_text(summary, plan())
    assert summarise(plan(), journal_of(tmp_path, [fit(0, 0)])).table["covers_or_warns"].isna().all()
