import numpy as np
import pandas as pd
import pytest


def codes(cohort):
    return {notice.code for notice in cohort.notices}


@pytest.mark.parametrize(
    ("name", "code", "words", "cure"),
    [
        ("crossover", "thin_levels", ["too few rows a level", "`matched: subject`"], {"matched": "subject"}),
        ("cut-exposure", "cut_exposure", ["stand in for the dose"], {"treatment": {"column": "dose", "dose": True}}),
        ("repeated-visits", "repeated_rows", ["800 rows repeat", "`clusters: subject`"], {"clusters": "subject"}),
        ("stacked-imputations", "repeated_rows", ["`imputations: imputation`"], {"imputations": "imputation"}),
        ("site-codes", "numeric_categories", ["`categorical: [site]`"], {"categorical": "site"}),
        (
            "time-to-event",
            "censored_outcome",
            ["looks like a censored time", "column: event, time: survival_months, horizon"],
            {"outcome": {"column": "event", "time": "survival_months", "horizon": 24}},
        ),
    ],
)
def test_a_misleading_study_is_named_with_a_cure_that_works(case, said, name, code, words, cure):
    cohort = case(name)
    assert codes(cohort) == {code}
    assert all(word in said(cohort, code) for word in words)
    assert codes(case(name, **cure)) <= {"within_sets", "columns_dropped"}


def test_site_codes_are_found_without_names_and_cured_in_python(case_table, as_arrays, said):
    table = case_table("site-codes").rename(columns={"age": "x", "treated": "a"})
    bare = table[["x", "site"]].to_numpy()
    assert '`covariates.astype({1: "category"})`' in said(as_arrays(table, covariates=bare), "numeric_categories")
    cured = as_arrays(table, covariates=pd.DataFrame(bare).astype({1: "category"}))
    assert (cured.covariates.shape[1], cured.notices) == (8, ())


def test_a_subjects_number_is_no_covariate(study, as_file, said):
    cohort = as_file(study.assign(familyID=study.g), covariates=["familyID"], clusters="familyID")
    assert "`matched: familyID`" in said(cohort, "thin_levels")


@pytest.mark.parametrize("repeated", [8, 40, 120])
def test_doubled_rows_are_found_without_names(study, as_arrays, said, repeated):
    table = pd.concat([study, study[:repeated]]).sample(frac=1, random_state=0)
    subject, table = table.index.to_numpy(), table.reset_index(drop=True)
    assert f"{2 * repeated} of the" in said(as_arrays(table), "repeated_rows")
    assert not as_arrays(table, clusters=subject).notices


def test_a_wide_stack_is_found_though_no_two_rows_are_equal(as_arrays):
    rng = np.random.default_rng(0)
    values = np.tile(rng.normal(size=(60, 300)), (4, 1))
    values = np.where(np.tile(rng.random((60, 300)) < 0.15, (4, 1)), rng.normal(size=values.shape), values)
    table = pd.DataFrame({"a": np.arange(240) % 2, "y": rng.normal(size=240), "x": rng.normal(size=240)})
    assert codes(as_arrays(table, mediators=values)) == {"repeated_rows"}


def test_visits_with_new_measurements_are_found_by_their_subject(study, as_file, said):
    assert "`clusters: PatientID`" in said(as_file(study.assign(PatientID=study.g)), "repeated_rows")


@pytest.mark.parametrize(
    "made",
    [
        lambda y, noise: y > np.median(y),
        lambda y, noise: y > np.quantile(y, 0.88),
        lambda y, noise: pd.qcut(y, 3, labels=False),
        lambda y, noise: np.exp(2 * y),
        lambda y, noise: -y + 0.2 * noise,
    ],
)
def test_a_mediator_that_is_nearly_a_role_is_named(study, as_arrays, said, made):
    wide = pd.DataFrame(np.random.default_rng(1).normal(size=(120, 400))).add_prefix("g")
    wide["g77"] = made(study.y, study.m1) * 1.0
    assert "'g77' is nearly the outcome" in said(as_arrays(mediators=wide), "copies_outcome")
    assert "'g77'" in said(as_arrays(mediators=wide, treatment="y", outcome="m2"), "copies_treatment")


def test_the_score_that_defines_an_event_is_named(study, as_arrays, said):
    assert "'m3' is nearly" in said(as_arrays(outcome=study.m3 > 0.5), "copies_outcome")
    assert not as_arrays(covariates=study.y + 0.2 * study.x).notices


def test_censoring_is_seen_by_name_by_status_or_by_a_heap(study, as_arrays, as_file, said):
    assert codes(as_arrays(outcome=study.t.rename("OS_MONTHS"))) == {"censored_outcome"}
    assert codes(as_arrays(outcome=study.t.clip(upper=14).to_numpy())) == {"censored_outcome"}
    table = study.rename(columns={"t": "time", "d": "status"})
    assert "column: status, time: time" in said(as_file(table, outcome="time"), "censored_outcome")
    assert "column: status, time: time" in said(as_file(table, outcome="status"), "censored_outcome")
    assert not as_arrays(outcome=study.t.rename("reaction_time")).notices


@pytest.mark.parametrize(("role", "key"), [("treatment", "column"), ("outcome", "column"), ("covariates", "columns")])
def test_a_code_for_missing_among_amounts_is_named(study, as_file, said, role, key):
    table = study.assign(amount=study.amount.mask(study.index < 4, 999))
    message = said(as_file(table, **{role: "amount"}), "missing_codes")
    assert "'999' in 4 rows" in message
    assert f"{{{key}: amount, missing_values: [999]}}" in message
    assert as_file(table, missing="drop", **{role: {key: "amount", "missing_values": [999]}}).n == 116


def test_many_numbered_groups_are_no_silent_dose(study, as_arrays):
    assert codes(as_arrays(treatment=study.g.rename("study_arm"))) == {"numeric_categories"}
    assert not as_arrays(treatment=study.g.rename("study_arm"), dose=True).notices


@pytest.mark.parametrize("seed", range(10))
def test_guards_are_quiet_on_rounded_correlated_data(as_arrays, seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([60, 300, 1500])
    hidden, age = rng.normal(size=n), rng.integers(20, 50, n)
    scores = np.clip(np.rint(3 + hidden[:, None] + rng.normal(size=(n, 6))), 1, 5)
    counts = rng.poisson(np.exp(hidden[:, None] + rng.normal(size=30)))
    table = pd.DataFrame({"x": age, "a": hidden + rng.normal(size=n) > 0, "y": hidden + ((age - 35) / 8) ** 2})
    cohort = as_arrays(table, covariates=np.c_[age, scores], mediators=np.log1p(counts))
    assert codes(cohort) <= {"unequal_depth", "empty_samples"}  # which these counts do have


def test_chip_numbers_are_named_and_the_cure_removes_their_mediation(case, said):
    def indirect(cohort):
        given = np.c_[cohort.treatment, np.ones(cohort.n), cohort.covariates.columns()]
        fits = (np.linalg.lstsq(x, cohort.outcome)[0][0] for x in (given, np.c_[given, cohort.mediators.columns()]))
        return next(fits) - next(fits)

    assert "`categorical: [Sentrix_ID]`" in said(case("chip-numbers"), "numeric_categories")
    assert indirect(case("chip-numbers")) > 0.3
    cured = case("chip-numbers", categorical=["Sentrix_ID"])
    assert not cured.notices
    assert indirect(cured) == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("first", [4_100_017, 203_000_031_759, 10**18 + 7])
@pytest.mark.parametrize("width", [1, 150])
def test_long_labels_are_found_without_a_name_in_any_role(study, as_arrays, said, first, width):
    others = pd.DataFrame(np.random.default_rng(1).normal(size=(120, width))).add_prefix("x")
    label = (first + 13 * (study.g // 3)).rename("v9")
    assert "`categorical: [v9]`" in said(as_arrays(covariates=others.join(label)), "numeric_categories")
    assert "'v9'" in said(as_arrays(mediators=others.join(label)), "looks_like_a_label")
    assert not as_arrays(covariates=others.join(label.astype("category"))).notices


def test_long_amounts_are_no_labels(study, as_arrays):
    rng = np.random.default_rng(0)
    amounts = pd.DataFrame({"reads": rng.integers(10**7, 10**8, 120), "price": 10**5 * rng.integers(10, 30, 120)})
    assert not as_arrays(
        covariates=amounts, mediators=study[["m1"]].assign(ions=amounts.reads[::-1].to_numpy())
    ).notices


def test_repeated_rows_are_named(study, as_arrays, said):
    table = pd.concat([study, study[:8]]).set_axis([f"S{i:03}" for i in range(128)])
    assert "'S000' and 'S120'; 'S001' and 'S121'" in said(as_arrays(table), "repeated_rows")


@pytest.mark.parametrize(("n", "width", "noise"), [(100, 36, 0.03), (400, 8, 0.05), (400, 24, 0.1), (3000, 4, 0.2)])
def test_rounded_correlated_values_are_no_repeats(as_arrays, n, width, noise):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=(n, 1)) + noise * rng.normal(size=(n, width)) + 7 * np.arange(width)).round(1)
    height, weight = rng.normal(170, 9, n).round(), rng.normal(75, 12, n).round()
    body = np.c_[rng.integers(40, 70, n), height, weight, (1e4 * weight / height**2).round(1)]
    table = pd.DataFrame({"x": 0, "a": np.arange(n) % 2, "y": rng.normal(size=n).round(1)})
    assert not as_arrays(table, covariates=body, mediators=values).notices


def test_samples_at_their_plates_limits_are_no_repeats(as_arrays):
    rng, n = np.random.default_rng(0), 160
    limits = rng.normal(-2, 0.1, (4, 36))[np.arange(n) % 4]
    values = np.maximum(1.4 * rng.normal(size=(n, 1)) + 0.5 * rng.normal(size=(n, 36)), limits)
    table = pd.DataFrame({"x": rng.normal(size=n), "a": np.arange(n) % 2, "y": rng.normal(size=n)})
    assert not as_arrays(table, mediators=values).notices


def test_rounded_rows_that_do_repeat_are_found(as_arrays):
    rng = np.random.default_rng(0)
    table = pd.DataFrame((rng.normal(size=(300, 1)) + rng.normal(size=(300, 12))).round(1)).add_prefix("m")
    table = table.assign(x=rng.integers(40, 70, 300), a=np.arange(300) % 2, y=rng.normal(size=300).round(1))
    assert codes(as_arrays(pd.concat([table, table[:30]], ignore_index=True))) == {"repeated_rows"}


@pytest.mark.parametrize(
    ("form", "tumour", "normal", "twice"),
    [
        ("TCGA-A7-A{:03}-", "01A-11R-A41B-07", "11A-33R-A41B-07", 1),
        ("TCGA.BH.{:04}.", "01", "11", 12),
        ("P{}_", "T", "N", 12),
    ],
)
def test_a_patients_tumour_and_normal_samples_are_noticed(study, as_file, said, form, tumour, normal, twice):
    patients = [form.format(i % (120 - twice)) for i in range(120)]
    samples = [patient + (tumour if i < 120 - twice else normal) for i, patient in enumerate(patients)]
    table = study.assign(sample=samples, who=patients)
    message = said(as_file(table, id="sample"), "repeated_rows")
    assert all(repr(patients[0] + tissue) in message for tissue in (tumour, normal))
    assert not as_file(table, id="sample", clusters="who").notices
    assert not as_file(table[: 120 - twice], id="sample").notices


def test_barcodes_are_read_in_a_column_that_isnt_the_id(study, as_file, said):
    barcodes = [f"TCGA-A7-A{i % 110:03}-{1 if i < 110 else 11:02}A" for i in range(120)]
    assert "'aliquot' show several samples of 10" in said(as_file(study.assign(aliquot=barcodes)), "repeated_rows")


def test_labels_that_single_precision_merged_are_named(study, as_arrays, said):
    covariates = study[["x"]].assign(v9=203_000_031_759 + study.g // 3).astype(np.float32)
    assert "`categorical: [v9]`" in said(as_arrays(covariates=covariates), "numeric_categories")
