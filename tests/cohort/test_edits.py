"""Filters, transforms and quantiles in a config give the cohort of a table that was edited by hand."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from mediencoder import InputError
from mediencoder.cohort import join, shelf
from mediencoder.cohort.describe import describe
from mediencoder.cohort.loading import load_cohort
from mediencoder.config.data import Data
from mediencoder.config.missing import Missing


def test_filters_give_the_cohort_of_the_rows_that_pass_and_count_the_others(as_file, study):
    table = study.assign(id=study.index, sex=np.where(study.g % 3, "F", "M"), arm=study.a + 2 * (study.g < 4))
    table.loc[50:51, "t"] = np.nan
    where = {"sex": "f", "t": {"at_least": 1, "below": 30}, "arm": {"none_of": [2, 3]}}
    left = [table.sex == "F", table.t.notna(), (table.t >= 1) & (table.t < 30), table.arm < 2]
    left = np.logical_and.accumulate(left)
    cohort = as_file(table, id="id", treatment="arm", where=where)
    assert cohort.fingerprints == as_file(table[left[-1]], id="id", treatment="arm").fingerprints
    assert [rows for _, rows in cohort.flow] == [120, *left.sum(1)]
    assert cohort.counts["where"]["sex is f"] == (table.sex == "M").sum()
    assert "After keeping rows where t is at least 1 and below 30" in describe(cohort)


def test_ids_need_to_be_unique_only_among_the_rows_that_pass(as_file, study):
    visits = pd.concat([study.assign(id=study.index, visit=visit) for visit in (1, 2)])
    assert as_file(visits, id="id", where={"visit": 1}).n == len(study)
    with pytest.raises(InputError, match="duplicate ids"):
        as_file(visits, id="id", where={"visit": [1, 2]})


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"t": {"above": 1000}}, r"leaves nobody: no row has it that t is above 1000.*study.csv, column 't' holds"),
        ({"a": 1, "g": {"at_least": 5, "at_most": 4}}, "leaves nobody"),
        ({"a": "x > 1"}, "has no level 'x > 1'"),
        ({"agee": 1}, "has no column 'agee', which `where` names"),
    ],
)
def test_a_filter_that_cannot_be_met_is_refused(as_file, where, message):
    with pytest.raises(InputError, match=message):
        as_file(where=where)


@pytest.mark.parametrize("name", ["log", "log2", "log10", "log1p"])
def test_transforms_and_a_shift_by_the_spread_are_the_longhand_ones(as_file, study, name):
    table = study.assign(t=study.t + 0.5, x=study.x.mask(study.g < 5))
    dose, outcome = (getattr(np, name)(table[column][table.x.notna()]) for column in ("amount", "t"))
    for shift, size in (("IQR", dose.quantile(0.75) - dose.quantile(0.25)), ("SD", dose.std())):
        treatment = {"column": "amount", "transform": name, "shift": shift}
        cohort = as_file(table, {"method": "drop"}, treatment=treatment, outcome={"column": "t", "transform": name})
        np.testing.assert_allclose([cohort.dose.values, cohort.outcome], [dose, outcome])
        assert cohort.dose.shift == pytest.approx(size)
        assert cohort.counts["transforms"] == {"treatment": name, "outcome": name}


def test_the_log_of_zero_is_refused_and_its_cures_work(as_file, study):
    table, logged = study.assign(t=study.t.mask(study.g == 2, 0)), {"column": "t", "transform": "log"}
    with pytest.raises(InputError, match=r"column 't' is 0 or less in 3 rows \('7', '8', '9'\).*log1p"):
        as_file(table, outcome=logged)
    np.testing.assert_allclose(as_file(table, outcome=logged | {"transform": "log1p"}).outcome, np.log1p(table.t))
    assert as_file(table, outcome=logged, where={"t": {"above": 0}}).n == 117
    assert as_file(table.replace({"t": {0: -9}}), outcome=logged | {"missing_values": -9}).n == 117
    with pytest.raises(ValidationError, match="remove it, or cuts"):
        as_file(treatment={"column": "amount", "transform": "log", "cuts": "median"})


@pytest.mark.parametrize(("cuts", "count"), [("median", 2), ("tertiles", 3), ("quartiles", 4), ("quintiles", 5)])
def test_quantiles_are_those_of_the_rows_analysed(as_file, study, cuts, count):
    table = study.assign(y=study.y.mask(study.amount > 4))
    cohort = as_file(table, treatment={"column": "amount", "cuts": cuts}, subgroups={"column": "x", "cuts": "median"})
    used = table.dropna()
    edges = used.amount.quantile(np.arange(1, count) / count).round(9)
    np.testing.assert_array_equal(cohort.treatment, sum(used.amount > edge for edge in edges))
    np.testing.assert_array_equal(np.char.startswith(cohort.subgroups["x"], ">"), used.x > used.x.median())


def test_quantiles_of_a_heap_are_refused_with_cuts_that_work(as_file, study):
    table = study.assign(amount=np.where(study.g < 24, 0, study.g))
    with pytest.raises(InputError, match=r"too many equal values.*`cuts: \[0, 29.25\]`"):
        as_file(table, treatment={"column": "amount", "cuts": "quartiles"})
    assert len(as_file(table, treatment={"column": "amount", "cuts": [0, 29.25]}).levels) == 3


def test_a_shelf_reads_each_file_once_and_changes_no_cohort(load, tmp_path, monkeypatch):
    load()
    shared = {
        "table": "subjects.csv",
        "id": "id",
        "treatment": "a",
        "outcome": "y",
        "mediators": {"file": "matrix.csv"},
    }
    changes = [
        {"outcome": {"column": "age", "missing_values": list(range(20, 30))}},
        {"outcome": "age"},
        {"where": {"age": {"above": 30}}, "mediators": {"file": "matrix.csv", "columns": "m[0-2]", "transform": "log"}},
        {"covariates": ["age", "town"]},
    ]
    analyses = [Data.model_validate(shared | change) for change in changes]
    alone, read = [load_cohort(data, Missing(), tmp_path) for data in analyses], []
    for module in (join, shelf):
        real = module.read_table
        monkeypatch.setattr(module, "read_table", lambda on, *a, real=real, **k: read.append(on) or real(on, *a, **k))
    kept = shelf.Shelf(analyses)
    for data, expected in zip(analyses, alone, strict=True):
        cohort = load_cohort(data, Missing(), tmp_path, kept)
        assert (cohort.fingerprints, cohort.notices) == (expected.fingerprints, expected.notices)
    assert len(read) == 2
