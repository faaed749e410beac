"""A study with a column for every role, and the stored cases, for the tests of roles and guards."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.cohort.loading import load_cohort
from mediencoder.config.data import Data
from mediencoder.config.missing import Missing

CASES = Path(__file__).parent / "fixtures" / "studies"


@pytest.fixture
def study():
    rng, n = np.random.default_rng(0), 120
    table = pd.DataFrame(rng.normal(size=(n, 6)).round(3), columns=["x", "y", "m1", "m2", "m3", "m4"])
    return table.assign(
        a=rng.integers(2, size=n),
        amount=rng.gamma(2, size=n).round(2),
        t=rng.exponential(10, n).round(2),
        d=rng.integers(2, size=n),
        g=np.arange(n) // 3,
    )


@pytest.fixture
def as_arrays(study):
    """The cohort that `fit` would make. An argument given as a column's name stands for that column."""

    def as_arrays(table=study, missing=None, **changes):
        given = {"covariates": table[["x"]], "treatment": "a", "outcome": "y", "mediators": table.filter(regex=r"^m\d")}
        given |= changes
        given |= {key: table[value] for key, value in given.items() if isinstance(value, str) and key != "subsample"}
        return cohort_from_arrays(missing=Missing.model_validate(missing or {}), **given)

    return as_arrays


@pytest.fixture
def as_file(study, tmp_path):
    """The cohort that a config would make of the table."""

    def as_file(frame=study, missing=None, **changes):
        frame.to_csv(tmp_path / "study.csv", index=False)
        roles = {"table": "study.csv", "treatment": "a", "outcome": "y", "covariates": ["x"], "mediators": ["m?"]}
        return load_cohort(Data.model_validate(roles | changes), Missing.model_validate(missing or {}), tmp_path)

    return as_file


@pytest.fixture
def case():
    def case(name, **changes):
        data = yaml.safe_load((CASES / name / "config.yaml").read_text())["data"]
        return load_cohort(Data.model_validate(data | changes), Missing(), CASES / name)

    return case


@pytest.fixture
def case_table():
    return lambda name: pd.read_csv(CASES / name / "data.csv")
