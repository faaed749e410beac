from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from mediencoder import pipeline
from mediencoder.cohort.describe import describe
from mediencoder.cohort.loading import load_cohort
from mediencoder.cohort.starter import starter_config
from mediencoder.config.data import Data
from mediencoder.config.loading import settings_from
from mediencoder.config.missing import Missing

# Each set's roles, then its rows, treated rows, mediators and least-squares total effect as its notes give them.
PUBLIC = {
    "jobs": (
        "{table: jobs.csv, treatment: treat, outcome: depress2, mediators: job_seek,"
        " covariates: [econ_hard, depress1, sex, age, occp, marital, nonwhite, educ, income]}",
        (899, 600, 1, -0.05052),
    ),
    "yachida": (
        "{table: metadata.tsv, id: Sample, treatment: {column: Brinkman Index, above: 0},"
        " outcome: {column: Study.Group, event: [Stage_0, Stage_I_II, Stage_III_IV]},"
        " covariates: [Age, Gender, BMI, Alcohol], mediators: {file: mtb.tsv, transform: log1p}}",
        (347, 213, 446, 0.03574),
    ),
    "wang": (
        "{table: metadata.tsv, id: Sample, treatment: Study.Group, outcome: Creatinine,"
        " covariates: [Age, Gender, BMI], mediators: {file: mtb.tsv.gz}, missing: drop}",
        (274, None, 276, 869.00),
    ),
    "hima_continuous": (
        "{table: phenotype.csv, id: id, treatment: Treatment, outcome: Outcome, covariates: [Sex, Age],"
        " mediators: {file: mediators.csv}}",
        (500, None, 100, 2.93319),
    ),
    "qmdiab": (
        "{table: phenotype.csv, id: id, treatment: {column: BMI, at_least: 30}, outcome: T2D,"
        " covariates: [AGE, GENDER], mediators: {file: metabolites.csv.gz}}",
        (310, 129, 1524, 0.10786),
    ),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_data_give_their_reference_figures(shared_data, name):
    roles, (n, treated, mediators, total) = PUBLIC[name]
    cohort = load_cohort(Data.model_validate(yaml.safe_load(roles)), Missing(), shared_data / name)
    assert cohort.mediators.shape == (n, mediators)
    assert treated in (None, cohort.treatment.sum())
    design = np.column_stack([cohort.treatment, cohort.covariates.columns(), np.ones(n)])
    assert np.linalg.lstsq(design, cohort.outcome, rcond=None)[0][0] == pytest.approx(total, rel=2e-4)


def test_a_resolved_section_reads_back_unchanged(tmp_path):
    data = Data.model_validate(yaml.safe_load(PUBLIC["yachida"][0])).absolute(tmp_path)
    assert data.mediators[0].file == str(tmp_path / "mtb.tsv")
    stated = data.model_dump(mode="json")
    assert stated["covariates"] == ["Age", "Gender", "BMI", "Alcohol"]
    assert stated["treatment"] == {"column": "Brinkman Index", "above": 0}
    assert Data.model_validate(stated) == data


def test_check_says_what_was_understood(subjects, load):
    subjects.loc[0, "y"], subjects.loc[1, "age"] = None, None
    text = " ".join(describe(load()).split())
    for fact in (
        "39 subjects will",
        "control: 0 19 subjects",
        "age number; 1 missing",
        "town 3 levels",
        "[rows_dropped]",
    ):
        assert fact in text


def test_the_starter_config_loads_once_covariates_are_chosen(tmp_path, subjects, matrix):
    subjects.rename(columns={"a": "treated", "age": "age: years"}).to_csv(tmp_path / "t.csv", index=False)
    matrix.to_csv(tmp_path / "m.csv")
    text = starter_config(tmp_path / "t.csv", tmp_path / "m.csv", tmp_path)
    for config, width in ((text, 0), (text.replace("# - ", "- "), 3)):
        cohort = load_cohort(Data.model_validate(yaml.safe_load(config)["data"]), Missing(), tmp_path)
        assert (cohort.treatment_name, cohort.outcome_name, cohort.covariates.shape[1]) == ("treated", "y", width)


@pytest.fixture
def simulated_adni(tmp_path):
    """Simulated files in the shape of the paper's application. They hold no ADNI data."""
    rng, n = np.random.default_rng(0), 649
    ids, baseline, score = [f"simulated{i}" for i in range(n)], rng.normal(size=(n, 17)), rng.poisson(4, n)
    factors = rng.normal(size=(n, 4)) + 0.5 * (score > 5)[:, None]
    table = pd.DataFrame(np.where(rng.random((n, 17)) < 0.05, np.nan, baseline), ids).add_prefix("baseline_")
    table = table.assign(depression_score=score, cognition_score=factors[:, 0] + baseline[:, 0] + rng.normal(size=n))
    sites = 500 + (30 * (rng.normal(size=(3206, 4)) @ factors.T + rng.normal(size=(3206, n)) / 2)).astype(int)
    sites = pd.DataFrame(sites, [f"cg{j}" for j in range(3206)], ids).astype({ids[0]: float})
    sites.iloc[:6, 0] = np.nan
    (tmp_path / "adni").mkdir()
    table.to_csv(tmp_path / "adni/subjects.csv", index_label="id")
    sites.to_csv(tmp_path / "adni/methylation.csv")
    (tmp_path / "adni.yaml").write_text((Path(__file__).parents[2] / "configs/adni.yaml").read_text())
    return tmp_path / "adni.yaml", score


def test_the_papers_workflow_on_simulated_files(simulated_adni):
    path, score = simulated_adni
    config = yaml.safe_load(path.read_text())
    data = Data.model_validate(config.pop("data"))
    config["representation"] |= {"lambdas": [[0.4, 0.4, 0.2]], "hidden": [8], "training": {"epochs": 1}}
    settings = settings_from(config | {"nuisance": {"training": {"epochs": 1}}})
    cohort = load_cohort(data, settings.missing, path.parent)
    assert list(cohort.treatment) == list(score > 5)
    assert (cohort.covariates.shape, cohort.mediators.shape) == ((649, 170), (649, 3200))
    assert pipeline.run(cohort, settings).estimates is not None
