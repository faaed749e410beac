"""Case–cohort and nested case–control samples, against longhand chances and the whole cohort."""

import numpy as np
import pandas as pd
import pytest
from small_studies import MAIN, codes, cohort_of, fit, misses

from mediencoder import InputError
from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.cohort.dependence import weighting_covariance
from mediencoder.cohort.two_phase import Subsample, calibrated, controls_per_case, samuelsen_chances
from mediencoder.config.missing import Missing

DESIGNS = "case_cohort", "nested_case_control"
FOLLOWED = {"column": "status", "event": 1, "competing": 2, "time": "t", "horizon": 8}


def population(n, dose=False, seed=0):
    """About a tenth become cases, men far more often, and some die first."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"id": np.arange(n), "sex": np.arange(n) % 2, "x": rng.normal(size=n)})
    pull = 0.4 * table.x + rng.normal(size=n)
    table["a"] = pull if dose else 1 * (pull > 0)
    table["m1"], table["m2"] = 0.7 * table.a + rng.normal(size=n), rng.normal(size=n)
    rate = 0.005 * np.exp(0.3 * table.a + 0.6 * table.m1 + 0.3 * table.x + table.sex)
    ends = [rng.uniform(4, 12, n), rng.exponential(1 / rate), rng.exponential(60, n)]
    return table.assign(t=np.min(ends, 0), status=np.argmin(ends, 0))


def drawn(table, design, seed=0):
    """Who is assayed: the cases, and a subcohort or two controls of each case's sex."""
    rng, assayed = np.random.default_rng(seed), (table.status == 1).to_numpy(copy=True)
    if design == "case_cohort":
        return assayed | (rng.random(len(table)) < 0.15)
    time, sex = table.t.to_numpy(), table.sex.to_numpy()
    for case in np.flatnonzero(assayed):
        others = np.flatnonzero((time > time[case]) & (sex == sex[case]))
        assayed[rng.choice(others, min(2, len(others)), replace=False)] = True
    return assayed


def sampled(table, design):
    return table.assign(**{name: table[name].where(drawn(table, design)) for name in ("m1", "m2")})


def arguments(table):
    ends = {"outcome": table.status == 1, "competing": table.status == 2, "time": table.t, "horizon": 8}
    return {"covariates": table[["sex", "x"]], "treatment": table.a, "mediators": table[["m1", "m2"]], **ends}


def test_samuelsen_s_chances_are_the_longhand_ones():
    table = population(300)
    time, cases, sex = table.t.to_numpy(), (table.status == 1).to_numpy(), table.sex.to_numpy()
    entry, missed = time * np.random.default_rng(1).uniform(-0.5, 0.9, 300), np.ones(300)
    for case in np.flatnonzero(cases):
        risk_set = (entry < time[case]) & (time >= time[case]) & (sex == sex[case])
        missed[risk_set] *= max(1 - 3 / (risk_set.sum() - 1), 0)
    assert samuelsen_chances(entry, time, cases, sex, 3) == pytest.approx(1 - missed)
    assert controls_per_case(entry, time, cases, sex, ~cases, (1 - missed)[~cases].sum()) == pytest.approx(3)


def test_calibration_meets_the_totals_and_its_variance_is_that_of_repeated_samples():
    rng, n, means, variances = np.random.default_rng(0), 1500, [], []
    for _ in range(200):
        known, assayed = rng.normal(size=(n, 1)), rng.random(n) < 0.2
        values = (known + 0.5 * rng.normal(size=(n, 1)))[assayed]
        weights, auxiliaries = calibrated(np.full(n, assayed.mean()), assayed, known)
        assert weights.sum() == pytest.approx(n)
        assert weights @ known[assayed] / n == pytest.approx(known.mean(0), abs=0.003)
        parts = {"weights": weights / weights.mean(), "subsample": Subsample(weights, auxiliaries)}
        cohort = cohort_of(np.zeros(len(values), int), values[:, 0], **parts)
        means.append(weights @ values[:, 0] / n)
        fixed = np.square(weights * (values[:, 0] - means[-1])).sum() / n**2
        variances.append(fixed + weighting_covariance(values, cohort).item())
    assert np.mean(variances) == pytest.approx(1 / n + 0.25 / (0.2 * n), rel=0.06)
    assert np.var(means) == pytest.approx(np.mean(variances), rel=0.25)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("features", [(), ("dose", "layers", "entry")], ids="+".join)
def test_a_subsample_gives_the_effects_of_its_whole_cohort(design, features):
    table = population(3000, "dose" in features)

    def result(table, **keys):
        if features:
            layers, entry = {"first": table[["m1"]], "second": table[["m2"]]}, (table.id % 5).clip(upper=table.t / 2)
            keys |= {"mediators": None, "layers": layers, "entry": entry}
        return fit(arguments(table) | keys)

    whole, part = result(table), result(sampled(table, design), subsample=design, strata="sex")
    names = MAIN if features else [*MAIN, "theta_00", "theta_11"]
    assert misses(part.effects.loc[names], whole.effects.estimate[names]).max() < 2
    assert (part.effects.std_error[names] < 2 * whole.effects.std_error[names]).all()
    assert "sampled_by_outcome" not in codes(part)


@pytest.mark.parametrize("design", DESIGNS)
def test_with_everyone_assayed_the_result_is_the_ordinary_one(design):
    data = arguments(population(400))
    pd.testing.assert_frame_equal(fit(data | {"subsample": design}).effects, fit(data).effects)


@pytest.fixture
def from_files(as_file, tmp_path):
    """The cohort's table, and a file with the mediators of the assayed alone."""

    def from_files(table, **changes):
        table[["id", "m1", "m2"]].dropna().to_csv(tmp_path / "assay.csv", index=False)
        roles = {"id": "id", "outcome": FOLLOWED, "covariates": ["sex", "x"], "mediators": {"file": "assay.csv"}}
        return as_file(table.drop(columns=["m1", "m2"]), **roles | changes)

    return from_files


@pytest.mark.parametrize("design", DESIGNS)
def test_the_warning_s_cure_restores_the_cohort_from_files_and_frames_alike(from_files, said, design):
    table = sampled(population(2000), design)
    assert f"`subsample: {design}`" in said(from_files(table), "sampled_by_outcome")
    with pytest.raises(InputError, match=r"too many to impute.*subsample"):
        cohort_from_arrays(**arguments(table), missing=Missing())
    cohort = from_files(table, subsample=design, strata="sex")
    assert not cohort.notices
    assert [rows for _, rows in cohort.flow] == [2000, table.m1.notna().sum()]
    for found, everyone in ((cohort.outcome, (table.status == 1) & (table.t <= 8)), (cohort.treatment, table.a)):
        assert np.average(found, weights=cohort.weights) == pytest.approx(everyone.mean(), abs=0.003)
    for mediators in (table[["m1", "m2"]], table[["m1", "m2"]].dropna()):
        given = arguments(table) | {"mediators": mediators, "strata": table.sex, "subsample": design}
        assert cohort_from_arrays(**given, missing=Missing()).weights == pytest.approx(cohort.weights)
    if design == "nested_case_control":
        assert cohort.counts["subsample"]["controls_per_case"] == pytest.approx(2, abs=0.15)


def test_covariates_that_came_with_the_assay_change_no_weight(from_files, tmp_path):
    table = sampled(population(2000), "case_cohort")
    table.assign(cells=table.m1 + table.x)[["id", "cells"]].dropna().to_csv(tmp_path / "cells.csv", index=False)
    cohort = from_files(table, subsample="case_cohort", covariates=["sex", "x", {"file": "cells.csv"}])
    assert cohort.weights == pytest.approx(from_files(table, subsample="case_cohort").weights)


def test_weights_that_undo_the_sampling_quiet_the_warning_and_others_do_not(from_files, said):
    table = sampled(population(2000), "case_cohort")
    right = np.where(table.status == 1, 1, 1 / 0.15) * (table.m1 * 0 + 1)
    assert not said(from_files(table.assign(w=right), weights="w"), "sampled_by_outcome")
    assert said(from_files(table.assign(w=1 + table.sex), weights="w"), "sampled_by_outcome")


def test_only_losses_that_follow_the_outcome_itself_are_a_warning(from_files, said):
    table = population(2000).assign(y=lambda t: t.a + t.x + t.m1)
    for lost, warned in ((table.y > 2, True), (table.x + table.a > 1, False), (table.id % 3 == 0, False)):
        cohort = from_files(table.assign(m1=table.m1.mask(lost)), outcome="y")
        assert ("`weights`" in said(cohort, "sampled_by_outcome")) == warned
    two_of_three = {"column": "a", "treated": 1, "control": 0}
    cohort = from_files(table.assign(a=table.a.mask(table.y > 2, 2)), outcome="y", treatment=two_of_three)
    assert not said(cohort, "sampled_by_outcome")


@pytest.mark.parametrize("size", [2, 4])
def test_clusters_with_one_case_each_are_a_warning_that_a_prevalence_cures(as_file, study, said, size):
    table = study.assign(g=study.index // size, case=1 * (study.index % size == 0))
    assert "`prevalence`" in said(as_file(table, outcome="case", clusters="g"), "sampled_by_outcome")
    cured = as_file(table, outcome="case", clusters="g", prevalence=0.05)
    assert np.average(cured.outcome, weights=cured.weights) == pytest.approx(0.05)
    assert not said(cured, "sampled_by_outcome") + said(as_file(table, outcome="d", clusters="g"), "sampled_by_outcome")


def test_a_table_of_the_subcohort_and_the_cases_alone_is_noticed(from_files, said):
    table = population(2000).assign(subcohort=lambda t: 1 * (t.id % 7 == 0))
    assert "`subsample: case_cohort`" in said(
        from_files(table.query("subcohort == 1 or status == 1")), "sampled_by_outcome"
    )


@pytest.mark.parametrize(
    ("assayed", "changes", "message"),
    [
        ("status == 1", {}, "found no non-case with mediators"),
        ("status == 1 or a == 1", {}, "found 0 non-cases with mediators in one arm"),
        ("status != 1", {}, "found no case with mediators"),
        ("status == 1 or sex == 1", {"strata": "sex"}, "No non-case was assayed in the strata of .*'sex'"),
        ("id < 200", {"outcome": "t"}, "needs cases and non-cases"),
        ("id < 200", {"outcome": {"column": "t", "above": 5}, "subsample": DESIGNS[1]}, "Give the outcome's `time`"),
        ("id < 200", {"matched": "id"}, "list the columns that were matched on under `strata`"),
        ("id < 200", {"subsample": None, "strata": "sex"}, "`strata` says how a `subsample` was drawn"),
    ],
)
def test_a_subsample_that_cannot_be_weighted_is_refused(from_files, assayed, changes, message):
    table = population(400)
    with pytest.raises(InputError, match=message):
        from_files(table.assign(m1=table.m1.where(table.eval(assayed))), **{"subsample": DESIGNS[0]} | changes)
