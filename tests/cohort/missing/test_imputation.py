import numpy as np
import pytest

from mediencoder.errors import InputError


@pytest.fixture
def holes(subjects, matrix):
    subjects.loc[0, "a"], subjects.loc[1, "y"], subjects.loc[2, "age"], subjects.loc[3, "town"] = None, None, None, None
    matrix.iloc[4, 0], matrix.iloc[10:, 5] = np.nan, np.nan


@pytest.mark.usefixtures("holes")
def test_everything_missing_is_counted(matrix, load):
    cohort = load({"indicators": True})
    assert cohort.counts["rows_dropped"] == {"without a treatment": 1, "without an outcome": 1}
    assert cohort.counts["values_imputed"] == {"covariates": 2, "mediators": 1}
    assert {notice.code for notice in cohort.notices} == {"rows_dropped", "columns_dropped", "values_imputed"}
    assert cohort.covariates.names[-2:] == ["age missing", "town missing"]
    assert sorted(cohort.covariates.columns()[1, 1:3]) in ([0, 0], [0, 1])
    np.testing.assert_allclose(cohort.mediators.columns()[3:], matrix.iloc[5:, :5], rtol=1e-6)


@pytest.mark.usefixtures("holes")
def test_the_other_ways(matrix, load):
    some = {"file": "matrix.csv", "exclude": "m5"}
    assert list(load("drop", mediators=some).ids) == [f"S{i}" for i in range(5, 40)]
    with pytest.raises(InputError, match=r"subjects\.csv, column 'a' is missing"):
        load("error")
    assert list(np.flatnonzero(~load({"outcome": "weight"}).observed)) == [0]
    cohort = load({"mediators": "below_detection"})
    assert cohort.mediators.columns()[2, 0] == pytest.approx(matrix.m0[2:].min() / 2)
    assert cohort.mediators.shape[1] == 5


def test_the_callers_data_are_left_alone(matrix, from_arrays):
    values = np.array(matrix, np.float32)
    values[3, 3] = np.nan
    values.flags.writeable = False
    assert np.isfinite(from_arrays(mediators=values).mediators.columns()).all()


def simulated(rng, n, width):
    """Three mediators act alone beside shared factors; the direct effect is 0.5. Values go missing by treatment."""
    x = rng.normal(size=(n, 4))
    a = rng.random(n) < 1 / (1 + np.exp(-x[:, 0]))
    m = rng.normal(size=(n, 3)) @ rng.normal(size=(3, width)) + rng.normal(size=(n, width))
    m[:, :3] = a[:, None] + rng.normal(size=(n, 3))
    y = 0.5 * a + m[:, :3].sum(axis=1) + x[:, :2].sum(axis=1) + rng.normal(size=n)
    x, m = (np.where(rng.random(v.shape) < 0.1 + 0.1 * a[:, None], np.nan, v) for v in (x, m))
    return {"covariates": x, "treatment": a, "mediators": m, "outcome": y}


@pytest.mark.parametrize("width", [5, 150])
def test_imputing_leaks_no_effect_into_the_direct_one(from_arrays, width):
    rng, slopes = np.random.default_rng(0), []
    for _ in range(8):
        cohort = from_arrays(**simulated(rng, 1500, width))
        columns = [cohort.treatment, cohort.mediators.columns(slice(3)), cohort.covariates.columns(), np.ones(cohort.n)]
        slopes.append(np.linalg.lstsq(np.column_stack(columns), cohort.outcome, rcond=None)[0][:4])
    np.testing.assert_allclose(np.mean(slopes, axis=0), [0.5, 1, 1, 1], atol=0.08)


def test_imputing_keeps_most_of_an_effect_that_weak_columns_share(from_arrays):
    rng, leaked = np.random.default_rng(0), []
    for _ in range(6):
        a, m = rng.random(500) < 0.5, rng.normal(size=(500, 600))
        m[:, :12] += 0.3 * a[:, None]
        y = 0.14 * m[:, :12].sum(axis=1) + rng.normal(size=500)
        gappy = np.where(rng.random(m.shape) < 0.2, np.nan, m)
        cohort = from_arrays({"max_share": 1}, covariates=None, treatment=a, outcome=y, mediators=gappy)
        blocks = m[:, :12], cohort.mediators.columns(slice(12))
        whole, filled = (np.linalg.lstsq(np.column_stack([a, b, np.ones(500)]), y, rcond=None)[0][0] for b in blocks)
        leaked.append((filled - whole) / (12 * 0.3 * 0.14))
    assert abs(np.mean(leaked)) < 0.15, "shrinking both links in a fifth of the cells would lose over a quarter"


def test_imputing_writes_neither_treatment_nor_outcome_into_idle_columns(from_arrays):
    rng = np.random.default_rng(0)
    a, y, m = rng.random(200) < 0.5, rng.normal(size=200), rng.normal(size=(200, 5000))
    m[rng.random(m.shape) < 0.2] = np.nan
    filled = from_arrays({"max_share": 1}, covariates=None, treatment=a, outcome=y, mediators=m).mediators.columns()
    assert filled[np.isnan(m)].std() == pytest.approx(1, abs=0.03)
    for target in (a - a.mean(), y - y.mean()):
        held_out = filled[100:] @ (filled[:100].T @ target[:100])
        assert abs(np.corrcoef(held_out, target[100:])[0, 1]) < 0.25
