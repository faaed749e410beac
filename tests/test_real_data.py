"""The default recipe on public data sets, from their files as they are, against published or reference figures."""

import pytest
import yaml

from mediencoder import load_result
from mediencoder.cli import main

JOBS_COVARIATES = ["econ_hard", "depress1", "sex", "age", "occp", "marital", "nonwhite", "educ", "income"]
DATA = {
    "jobs": {
        "table": "jobs.csv",
        "treatment": "treat",
        "outcome": "depress2",
        "covariates": JOBS_COVARIATES,
        "mediators": ["job_seek"],
    },
    "hima_continuous": {
        "table": "phenotype.csv",
        "id": "id",
        "treatment": "Treatment",
        "outcome": "Outcome",
        "covariates": ["Sex", "Age"],
        "mediators": {"file": "mediators.csv"},
    },
    "jobcorps": {
        "table": "jobcorps.csv.gz",
        "treatment": "assignment",
        "outcome": "earny4",
        "covariates": [
            *("female", "age", "white", "black", "hispanic", "educ*", "*degree", "english", "cohabmarried"),
            *("haschild", "everwkd", "mwearn", "hhsize*", "welfarechild*", "health", "healthmis", "smoke*", "alcohol*"),
        ],
        "mediators": ["everwkdy1", "earnq4*", "pworky1*", "health12*", "trainy1"],
    },
    "yachida": {
        "table": "metadata.tsv",
        "id": "Sample",
        "treatment": {"column": "Brinkman Index", "above": 0},
        "outcome": {"column": "Study.Group", "event": ["Stage_0", "Stage_I_II", "Stage_III_IV"]},
        "covariates": ["Age", "Gender", "BMI", "Alcohol"],
        "mediators": {"file": "mtb.tsv", "transform": "log1p"},
    },
    "wang": {
        "table": "metadata.tsv",
        "id": "Sample",
        "treatment": {"column": "Study.Group", "treated": ["ESRD"], "control": ["Control"]},
        "outcome": "Creatinine",
        "covariates": ["Age", "Gender", "BMI"],
        "mediators": {"file": "mtb.tsv.gz", "transform": "log1p"},
    },
    "qmdiab": {
        "table": "phenotype.csv",
        "id": "id",
        "treatment": {"column": "BMI", "at_least": 30},
        "outcome": "T2D",
        "covariates": ["AGE", "GENDER"],
        "mediators": {"file": "metabolites.csv.gz"},
    },
}


@pytest.fixture
def run(shared_data, tmp_path):
    def train(name, **settings):
        (tmp_path / "data").mkdir()
        for file in (shared_data / name).iterdir():
            (tmp_path / "data" / file.name).symlink_to(file)
        config = tmp_path / "data" / "config.yaml"
        config.write_text(yaml.safe_dump({"data": DATA[name], "output": str(tmp_path / "run"), **settings}))
        assert main(["train", str(config)]) == 0
        return load_result(tmp_path / "run")

    return train


def holds(result, effect, value):
    return result.effects.loc[effect, "ci_low"] < value < result.effects.loc[effect, "ci_high"]


def codes(result):
    return [warning.code for warning in result.warnings]


def test_jobs_matches_the_published_indirect_effect(run):
    result = run("jobs")
    assert holds(result, "indirect", -0.014)
    assert result.effects.loc["indirect", "std_error"] < 0.02
    assert "poor_overlap" not in codes(result)


def test_hima_holds_the_truth_and_names_the_active_mediators(run):
    result = run("hima_continuous")
    assert holds(result, "indirect", 1.94)
    assert holds(result, "direct", 1)
    assert set(result.mediators.query("q_value < 0.05").index) == {"M1", "M2", "M3"}


def test_jobcorps_matches_the_regression_total(run):
    total = run("jobcorps").effects.loc["total"]
    assert abs(total.estimate - 19.3) < total.std_error


def test_yachida_is_joined_by_id_and_matches_the_regression_total(run):
    result = run("yachida")
    assert holds(result, "total", 0.036)
    assert result.effects.loc["total", "std_error"] < 0.1


def test_wang_runs_with_its_missing_values_and_warns_first_of_overlap(run):
    result = run("wang", repeats=2)
    assert codes(result)[0] == "poor_overlap"
    assert {"rows_dropped", "values_imputed"} <= set(codes(result))


def test_qmdiab_runs_with_five_times_more_columns_than_rows(run):
    result = run("qmdiab", repeats=2)
    assert len(result.mediators) == 1524
    assert holds(result, "total", 0.108)
