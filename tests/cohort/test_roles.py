import numpy as np
import pandas as pd
import pytest

from mediencoder.errors import InputError


@pytest.fixture
def subjects(subjects):
    number = np.arange(40)
    dose = np.resize(["high", "none", "low", "low"], 40)
    return subjects.assign(dose=dose, score=number / 4, case=(number < 10) * 1, site=number // 5, w=number + 1.0)


def test_thresholds(load):
    assert load(treatment={"column": "score", "above": 5}).treatment.sum() == 19
    assert load(treatment={"column": "score", "at_least": 5}).treatment.sum() == 20
    cohort = load(treatment={"column": "score", "cuts": [2, 6]})
    assert cohort.levels == ("<= 2", "2 to 6", "> 6")
    assert list(np.bincount(cohort.treatment)) == [9, 16, 15]


def test_level_lists_drop_and_count_the_rest(load):
    cohort = load(treatment={"column": "dose", "treated": ["high"], "control": ["none"]})
    assert (cohort.n, cohort.treatment.sum(), cohort.flow[-1][1]) == (20, 10, 20)
    assert load(outcome={"column": "dose", "event": ["high", "low"]}).outcome.sum() == 30


def test_several_levels_follow_their_reference(subjects, load, from_arrays):
    for cohort in (
        load(treatment={"column": "dose", "reference": "none"}),
        from_arrays(treatment=subjects.dose.to_numpy(), reference="none"),
    ):
        assert cohort.levels == ("none", "high", "low")
        assert [cohort.levels[arm] for arm in cohort.treatment] == list(subjects.dose)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"treatment": {"column": "score", "dose": False}}, "40 values, and at most 12 can be arms"),
        ({"treatment": "dose"}, "reference"),
        ({"treatment": {"column": "score", "above": 100}}, "only one level"),
        ({"treatment": {"column": "score", "above": 9}}, "too few"),
        ({"treatment": {"column": "dose", "treated": "hihg"}}, "Did you mean 'high'"),
        ({"outcome": "dose"}, "event"),
        ({"outcome": "yy"}, "subjects.csv has no column 'yy'.*Did you mean 'y'"),
        ({"covariates": ["age", "a"]}, "'a' has two roles"),
        ({"mediators": ["age"]}, "'age' has two roles"),
        ({"mediators": {"columns": ["dose"], "transform": "log"}}, "'dose' should hold numbers"),
        ({"covariates": ["cg*"]}, "no column"),
        ({"subgroups": ["y"]}, "two roles"),
        ({"subgroups": ["age"]}, "too many for subgroups"),
        ({"prevalence": 0.1}, "binary outcome"),
        ({"prevalence": 0.1, "weights": "w", "outcome": "case"}, "can't be combined"),
        ({"mediators": {"file": "absent.csv"}}, "no file"),
    ],
)
def test_bad_roles_are_refused_by_name(load, changes, message):
    with pytest.raises(InputError, match=message):
        load(**changes)


@pytest.mark.parametrize(
    ("column", "value", "changes", "message"),
    [
        ("w", -1, {"weights": "w"}, "negative weight"),
        ("w", None, {"weights": "w"}, "missing weight"),
        ("site", None, {"clusters": "site"}, "missing cluster label in 1 row, starting with data row 4"),
        ("age", "about 40", {}, "'age' should hold numbers, but data row 4"),
        ("age", np.inf, {}, "'age' has an infinite value"),
        ("y", np.inf, {}, "'y' is infinite"),
    ],
)
def test_bad_cells_are_refused_by_name(subjects, load, column, value, changes, message):
    subjects[column] = subjects[column].astype(object)
    subjects.loc[3, column] = value
    with pytest.raises(InputError, match=message):
        load(**changes)


def test_a_frame_that_holds_the_treatment_again_is_refused(subjects, from_arrays):
    with pytest.raises(InputError, match="'a' has two roles"):
        from_arrays(covariates=subjects.set_index("id")[["age", "a"]])


def test_the_design(subjects, load):
    cohort = load(clusters="site", weights="w", subgroups=[{"column": "age", "above": 50}])
    assert list(cohort.clusters) == list(subjects.site)
    np.testing.assert_allclose(cohort.weights, subjects.w / subjects.w.mean())
    assert list(cohort.subgroups["age"] == "> 50") == list(subjects.age > 50)
    assert cohort.exact is None


def test_prevalence_gives_the_weights(load):
    cohort = load(outcome="case", prevalence=0.02)
    assert np.average(cohort.outcome, weights=cohort.weights) == pytest.approx(0.02)


def test_a_subgroup_is_always_adjusted_for(subjects, from_arrays):
    assert from_arrays(subgroups={"early": subjects.case.to_numpy()}).exact.names == ["early=1"]
    assert from_arrays(subgroups=(subjects.age > 50).to_numpy()).exact is None
    assert from_arrays(subgroups="town").exact is None


def test_stacked_copies_are_clusters(subjects, matrix, from_arrays):
    table = pd.concat([subjects.set_index("id")] * 2)
    given = {"covariates": None, "treatment": table.a, "outcome": table.y, "mediators": pd.concat([matrix] * 2)}
    assert list(from_arrays(**given, clusters=table.index).clusters) == [*range(40)] * 2
    with pytest.raises(InputError, match="duplicate ids"):
        from_arrays(**given)


def test_named_covariates_beside_a_wide_block_are_exact(tmp_path, matrix, load, from_arrays):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 60)), matrix.index).add_prefix("g")
    wide.to_csv(tmp_path / "wide.csv")
    cohort = load(covariates=["age", {"file": "wide.csv"}])
    assert (cohort.exact.names, cohort.covariates.shape) == (["age"], (40, 60))
    assert load(exact=["age"]).exact.names == ["age"]
    cohort = from_arrays(covariates=wide, exact=["g3"])
    assert (cohort.exact.names, cohort.covariates.shape) == (["g3"], (40, 59))


def test_copies_and_ids_among_covariates_are_noticed(subjects, matrix, load, said):
    subjects["arm"], subjects["name"] = np.resize(["u", "v", "w", "x"], 40), [f"n{i}" for i in range(40)]
    matrix["m0"] = 2 * subjects.y.to_numpy() + 1
    cohort = load(covariates=["age", "arm", "name"])
    assert "'arm'" in said(cohort, "copies_treatment")
    assert "'m0'" in said(cohort, "copies_outcome")
    assert "looks like an id" in said(cohort, "columns_dropped")


def test_spellings_of_a_level_are_merged_aloud_but_genotypes_are_not(subjects, load, said):
    subjects["sex"], subjects["snp"] = np.resize(["Male", "Female", "male"], 40), np.resize(["AA", "Aa", "aa"], 40)
    cohort = load(covariates=["sex", "snp", "site"], categorical=["site"])
    assert cohort.covariates.shape[1] == 1 + 2 + 7
    assert "Male = male" in said(cohort, "levels_merged")
