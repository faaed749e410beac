"""A small table and matrix, and ways to read them, for the tests of the readers and of the cohort."""

import numpy as np
import pandas as pd
import pytest

from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.cohort.loading import load_cohort
from mediencoder.config.data import Data
from mediencoder.config.missing import Missing


@pytest.fixture
def subjects():
    rng, n = np.random.default_rng(0), 40
    columns = {
        "id": [f"S{i}" for i in range(n)],
        "a": np.arange(n) % 2,
        "y": rng.normal(size=n).round(3),
        "age": rng.integers(20, 80, n),
        "town": rng.choice(["Zürich", "None", "Oslo, east"], n),
    }
    return pd.DataFrame(columns)


@pytest.fixture
def matrix(subjects):
    values = np.random.default_rng(1).uniform(0.1, 0.9, (len(subjects), 6)).round(4)
    return pd.DataFrame(values, pd.Index(subjects["id"], name="id"), [f"m{j}" for j in range(6)])


@pytest.fixture
def load(tmp_path, subjects, matrix):
    """Loads subjects.csv and matrix.csv, written from the fixtures as they stand unless the test wrote them."""

    def load(missing=None, **changes):
        if not (tmp_path / "subjects.csv").exists():
            subjects.to_csv(tmp_path / "subjects.csv", index=False)
        if not (tmp_path / "matrix.csv").exists():
            matrix.to_csv(tmp_path / "matrix.csv")
        roles = {"id": "id", "treatment": "a", "outcome": "y", "covariates": ["age", "town"]}
        data = {"table": "subjects.csv", "mediators": {"file": "matrix.csv"}, **roles, **changes}
        return load_cohort(Data.model_validate(data), Missing.model_validate(missing or {}), tmp_path)

    return load


@pytest.fixture
def from_arrays(subjects, matrix):
    table = subjects.set_index("id")

    def from_arrays(missing=None, **changes):
        given = {"covariates": table[["age", "town"]], "treatment": table.a, "outcome": table.y, "mediators": matrix}
        return cohort_from_arrays(missing=Missing.model_validate(missing or {}), **given | changes)

    return from_arrays


@pytest.fixture
def assert_same():
    def assert_same(one, other):
        assert list(one.ids) == list(other.ids)
        np.testing.assert_array_equal(one.treatment, other.treatment)
        np.testing.assert_array_equal(one.outcome, other.outcome)
        for block in ("covariates", "mediators"):
            assert list(getattr(one, block).names) == list(getattr(other, block).names)
            np.testing.assert_array_equal(getattr(one, block).columns(), getattr(other, block).columns())

    return assert_same


@pytest.fixture
def said():
    """The messages of a study's notices with a code, joined."""
    return lambda cohort, code: " ".join(notice.message for notice in cohort.notices if notice.code == code)
