import json
import os
import re
from pathlib import Path

import pandas as pd
import pytest
import yaml
from small_studies import NO_NETWORKS

from mediencoder import InputError, load_result, pipeline, run_analyses
from mediencoder.analyses import sharing
from mediencoder.analyses.plan import make_plan
from mediencoder.cli import main
from mediencoder.cohort import shelf
from mediencoder.cohort.loading import load_cohort
from mediencoder.cohort.matrix import remembered
from mediencoder.config.analyses import combinations
from mediencoder.representation.unsupervised import spectral, starts
from mediencoder.runs import analysis

TINY = {
    "workers": 1,
    "nuisance": NO_NETWORKS["nuisance"],
    "representation": {"training": {"epochs": 2, "steps_per_epoch": 2}},
}


@pytest.fixture
def no_run_reports(monkeypatch):
    monkeypatch.setattr(analysis, "draw_report", lambda result, folder: None)


def counting(monkeypatch, module, name):
    calls, real = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments, **keys: calls.append(name) or real(*arguments, **keys))
    return calls


def alone(config):
    config = config.model_copy(update={"output": None})
    return analysis.analyse(load_cohort(config.data, config.missing, Path()), config)


@pytest.mark.parametrize(("patience", "searches"), [(None, 1), (1, 2)])
def test_shared_work_is_done_once_and_changes_no_number(files, monkeypatch, no_run_reports, patience, searches):
    config = TINY | {"data": files, "analyses": {"treatment": ["smokes", "drinks"]}}
    config["representation"] = {"training": TINY["representation"]["training"] | {"patience": patience}}
    watched = (shelf, "read_joined"), (spectral, "reduce"), (starts, "choose_architecture")
    calls = [counting(monkeypatch, *each) for each in watched]
    table = run_analyses(config).set_index(["treatment", "effect"])
    assert list(map(len, calls)) == [1, 1, searches]
    second = make_plan(config, Path("analyses")).analyses[1].config
    single, stored = alone(second), load_result(second.output)
    pd.testing.assert_frame_equal(stored.effects, single.effects, check_exact=True)
    assert (stored.warnings, stored.about["counts"]) == (
        single.warnings,
        json.loads(json.dumps(single.about["counts"])),
    )
    assert table.loc["drinks", "estimate"].equals(single.effects["estimate"][:3])


@pytest.mark.parametrize("share", [0.25, 0])
def test_imputed_blocks_are_each_analysis_own_even_when_memory_is_short(files, monkeypatch, no_run_reports, share):
    monkeypatch.setattr(sharing, "MEMORY_SHARE", share)
    data = files | {"mediators": {"file": "gaps.csv"}}
    config = NO_NETWORKS | {"data": data, "analyses": {"outcome": ["bmi", "sbp"]}, "missing": {"imputations": 1}}
    table = run_analyses(config).set_index(["outcome", "effect"])
    single = alone(make_plan(config, Path("analyses")).analyses[1].config)
    assert table.loc["sbp", "std_error"].equals(single.effects["std_error"][:3])


def test_mediators_in_the_table_are_cleaned_again_only_if_their_cells_differ(files, monkeypatch):
    table = pd.read_csv("table.csv").merge(pd.read_csv("mediators.csv"))
    table.assign(m0=table["m0"].mask(table.index < 3, 0.5)).to_csv("table.csv", index=False)
    varied = {"mediators": ["m*", {"columns": "m*", "missing_values": 0.5}], "outcome": ["bmi", "sbp"]}
    configs = [each.config for each in make_plan({"data": files, "analyses": varied}, Path("grid")).analyses]
    single = [load_cohort(config.data, config.missing, Path()) for config in configs]
    library, calls = sharing.Library(configs), counting(monkeypatch, remembered, "clean")
    for config, own in zip(configs, single, strict=True):
        cohort = library.keep(library.load(config))
        assert (cohort.mediators.columns() == own.mediators.columns()).all()
        assert (cohort.fingerprints, cohort.counts, cohort.notices) == (own.fingerprints, own.counts, own.notices)
    assert len(calls) == 4 + 2  # each analysis's covariates, and the two versions of the mediators


def test_a_failure_loses_no_other_analysis_and_is_retried(files, monkeypatch, capsys, no_run_reports):
    real = pipeline.run

    def breaking(cohort, *arguments, **keys):
        if (cohort.treatment_name, cohort.outcome_name) == ("drinks", "bmi"):
            raise ArithmeticError("<b>broke</b>")
        if (cohort.treatment_name, cohort.outcome_name) == ("drinks", "sbp"):
            os._exit(1)
        return real(cohort, *arguments, **keys)

    varied = {"treatment": ["drinks", "smokes"], "outcome": ["bmi", "sbp"]}
    config = NO_NETWORKS | {"data": files | {"labels": {"bmi": "<i>BMI</i> $x$"}}, "analyses": varied, "output": "out"}
    Path("grid.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    with monkeypatch.context() as patch:
        patch.setattr(pipeline, "run", breaking)
        assert main(["train", "grid.yaml", "--workers", "2"]) == 1
    assert "treatment = drinks, outcome = bmi: ArithmeticError" in capsys.readouterr().err
    table = pd.read_csv("out/analyses.csv")
    assert table["error"].notna().tolist() == table["q_value"].isna().tolist() == [True] * 6 + [False] * 6
    page = Path("out/report.html").read_text()
    assert "&lt;b&gt;broke" in page
    assert "<b>" not in page
    assert "<i>" not in page

    fits = counting(monkeypatch, pipeline, "run")
    assert main(["train", "grid.yaml"]) == 0
    assert len(fits) == 2
    indirect = pd.read_csv("out/analyses.csv").query("effect == 'indirect'").sort_values("p_value")
    longhand = [min(4 * p / rank for rank, p in enumerate(indirect["p_value"], 1) if rank > k) for k in range(4)]
    assert indirect["q_value"].tolist() == pytest.approx(longhand)
    page = Path("out/report.html").read_text()
    for part in (*re.findall(r"<svg.*?</svg>", page, re.DOTALL), page[page.index("<table") :]):
        assert set(re.findall(r'href="(runs/[^"]*)/report.html"', part)) == set(indirect["run"])
    assert main(["report", "out"]) == 0
    assert Path("out/report.html").read_text() == page
    assert main(["train", "grid.yaml", "--seed", "1"]) == 2
    assert "seed was 0 and is now 1" in capsys.readouterr().err


def test_a_cluster_hands_back_whole_run_folders(files, no_run_reports):
    distributed = pytest.importorskip("distributed")
    config = NO_NETWORKS | {"data": files, "analyses": {"outcome": ["bmi", "sbp"]}}
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp://"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        table = run_analyses(config, scheduler=cluster.scheduler_address)
    last = make_plan(config, Path("analyses")).analyses[1].config
    assert load_result(last.output).config["output"] == last.output
    assert table["estimate"][3:].tolist() == alone(last).effects["estimate"][:3].tolist()


@pytest.mark.parametrize(
    ("varied", "message"),
    [
        ({"outcomes": ["bmi"]}, "unknown key 'outcomes'.*Did you mean 'outcome'"),
        ({"treatment.shfit": [1]}, "Did you mean 'shift'"),
        ({"seed": [1, 2]}, "Only keys of data"),
        ({}, "analyses is empty"),
        ({"outcome": "bmi"}, "should be a list"),
        ({"outcome": ["bmi", "bmi"]}, "repeats an earlier one"),
        ({"where": {"sex": ["F", "M"]}}, r"where.sex: \[F, M\]"),
        (
            {key: list(range(1000)) for key in ("outcome", "treatment", "id")},
            "1,000,000,000 analyses.*1,000 at the most",
        ),
        ({"outcome": ["bmi", "bim"], "where.sex": ["F", "M"]}, "(?s)2 of the 4 .*With outcome = bim: .*'bim'"),
        ({"where": {"all": None, "old": {"age": {"above": 90}}}}, "With where = old"),
        ({"outcome": {"plain": "bmi", "logged": {"transform": "log"}}}, "With outcome = logged"),
    ],
)
def test_every_analysis_is_checked_before_any_is_run(files, varied, message):
    with pytest.raises(InputError, match=message):
        run_analyses({"data": files, "analyses": varied})
    assert not Path("runs").exists()


def test_a_choice_is_laid_over_the_data():
    data = {"treatment": {"column": "pcb", "transform": "log2"}, "where": {"age": {"above": 17}}, "covariates": ["a"]}

    def values(key, choices):
        return [each.data.get(key.split(".")[0]) for each in combinations({key: choices}, data)]

    assert values("treatment", ["lead", {"column": "x"}]) == [{"column": "lead", "transform": "log2"}, {"column": "x"}]
    assert values("treatment.transform", [None]) == [{"column": "pcb"}]
    assert values("where", [None, {"sex": "F"}]) == [data["where"], data["where"] | {"sex": "F"}]
    assert values("covariates", [[], ["b", "c"]]) == [[], ["b", "c"]]


def test_every_analysis_has_a_safe_folder_of_its_own():
    names = ["bmi", "BMI", "../up", "..", "a/b", "a b", "nul", "λ", "x" * 300, "x" * 301]
    folders = [each.folder for each in combinations({"outcome": names}, {})]
    assert len({folder.lower() for folder in folders}) == len(names)
    assert all(re.fullmatch(r"\w[\w.-]{0,60}", folder, re.ASCII) and folder != "nul" for folder in folders)
