import numpy as np
import pandas as pd
import pytest

from mediencoder.cohort.describe import describe
from mediencoder.cohort.roles.answers import is_no_answer, missing_codes
from mediencoder.errors import InputError


@pytest.fixture
def labelled(study, tmp_path, as_file):
    def labelled(column, codes, labels, **changes):
        table = study.assign(**{column: codes}).astype(float)
        write = pytest.importorskip("pyreadstat").write_sav
        write(table, str(tmp_path / "study.sav"), variable_value_labels={column: labels})
        return as_file(table="study.sav", **changes)

    return labelled


@pytest.mark.parametrize(("yes", "no"), [(1, 2), (2, 1), (0, 1), (1, 0), (1, 5)])
def test_labels_say_which_code_is_the_event(study, labelled, yes, no):
    codes, labels = np.where(study.d, yes, no), {yes: "Yes", no: "No"}
    assert list(labelled("y", codes, labels).outcome) == list(study.d)
    assert list(labelled("a", codes, labels).treatment) == list(study.d)
    for event in ("Yes", yes):
        assert list(labelled("y", codes, labels, outcome={"column": "y", "event": event}).outcome) == list(study.d)


def test_other_labels_are_shown_and_never_guessed(study, labelled):
    with pytest.raises(InputError, match=r"'Dead', 'Well'.*event"):
        labelled("y", study.d + 1, {1: "Dead", 2: "Well"})
    cohort = labelled("y", study.d, {0: "Well", 1: "Dead"})
    assert list(cohort.outcome) == list(study.d)
    assert "1 is Dead" in describe(cohort)
    with pytest.raises(InputError, match="may mark those who had no event"):
        labelled("y", study.d, {0: "Dead", 1: "Alive"}, outcome={"column": "y", "time": "t", "horizon": 5})


def test_a_label_for_no_answer_is_missing(study, labelled, said):
    vague = study.index < 7
    cohort = labelled("y", np.where(vague, 8, 2 - study.d), {1: "Yes", 2: "No", 8: "Don't know"})
    assert list(cohort.outcome) == list(study.d[~vague])
    cohort = labelled("y", np.where(vague, 99, study.amount), {99: "Refused"})
    np.testing.assert_allclose(cohort.outcome, study.amount[~vague])
    assert "'Refused' was read as missing, in 7 rows" in said(cohort, "no_answer")


@pytest.mark.parametrize(
    "word", ["[Not Available]", "Don’t know/Not sure", "9: Refused", "UNKNOWN", "lost to follow-up"]
)
def test_no_answer_never_counts_as_no(study, as_file, word):
    table = study.assign(state=np.where(study.index < 24, word, np.where(study.d, "1:Recurred", "0:Free")))
    assert list(as_file(table, outcome={"column": "state", "event": "1:Recurred"}).outcome) == list(study.d[24:])
    assert list(as_file(table, treatment={"column": "state", "treated": "1:Recurred"}).treatment) == list(study.d[24:])


def test_a_marker_of_missing_is_reported_in_python_too(study, as_arrays, said):
    cohort = as_arrays(outcome=study.y.astype(object).mask(study.index < 3, "[Not Available]"))
    assert cohort.n == 117
    assert "[Not Available]" in said(cohort, "missing_markers")


def test_a_listed_level_is_an_answer(study, as_file):
    table = study.assign(state=np.resize(["took", "Refused", "unfit"], len(study)))
    assert as_file(table, outcome={"column": "state", "event": "Refused"}).outcome.sum() == 40
    assert as_file(table, outcome={"column": "state", "event": "took", "no_event": ["Refused", "unfit"]}).n == 120
    assert not any(map(is_no_answer, ["No", "None", "No response", "Not depressed", "0", "Unknown primary", "DK"]))


def test_unlisted_levels_are_shown(study, as_file, said):
    table = study.assign(state=np.resize(["ill", "well", "other"], len(study)))
    cohort = as_file(table, outcome={"column": "state", "event": "ill"})
    assert "'other', 'well', which counted as `no_event`" in said(cohort, "level_unlisted")
    assert not as_file(table, outcome={"column": "state", "event": ["ill", "other"]}).notices


@pytest.mark.parametrize("code", [9, 7, 99, -9, 999])
def test_a_code_for_no_answer_must_be_listed(study, as_file, code):
    table = study.assign(y=np.where(study.index < 5, code, 2 - study.d))
    with pytest.raises(InputError, match=rf"'{code}' looks like a code.*`no_event: \[2\]`"):
        as_file(table, outcome={"column": "y", "event": 1})
    with pytest.raises(InputError, match=rf"two values beside '{code}'"):
        as_file(table)
    assert list(as_file(table, outcome={"column": "y", "event": 1, "no_event": 2}).outcome) == list(study.d[5:])


def test_counts_and_scales_hold_no_codes():
    rng = np.random.default_rng(0)
    for _ in range(100):
        n, mean = rng.integers(30, 500), rng.uniform(0.2, 6)
        assert not any(missing_codes(values * 1.0) for values in (rng.poisson(mean, n), rng.integers(-3, 10, n)))


def test_an_outcome_of_one_and_two_needs_its_event(case, case_table, as_arrays, study):
    with pytest.raises(InputError, match=r"two values.*'1', '2'.*event: \[2\]"):
        case("outcome-one-two")
    with pytest.raises(InputError, match="two values"):
        as_arrays(outcome=study.d + 1)
    cohort = case("outcome-one-two", outcome={"column": "status", "event": 2})
    assert list(cohort.outcome) == list(case_table("outcome-one-two").status == 2)


def test_categories_have_no_mean(case, as_arrays, study, said):
    with pytest.raises(InputError, match=r"categories.*'1', '2', '3'.*event"):
        case("outcome-categories")
    with pytest.raises(InputError, match="categories"):
        as_arrays(outcome=(study.g % 3).astype("category"))
    assert "event" in said(case("outcome-categories", categorical=[]), "outcome_codes")
    assert not as_arrays(outcome=study.g % 7).notices


def test_roles_in_another_file_are_joined_by_id(study, as_file, tmp_path):
    table = study.assign(id=[f"S{i}" for i in study.index])
    later = table[8:].sample(frac=1, random_state=0)
    later[["id", "y", "d", "t", "amount"]].to_csv(tmp_path / "later.csv", index=False)
    first, there = table.drop(columns=["y", "d", "t", "amount"]), {"file": "later.csv"}
    cohort = as_file(first, id="id", outcome=there | {"column": "y"})
    assert (cohort.n, sum(cohort.counts["rows_dropped"].values())) == (112, 8)
    np.testing.assert_allclose(cohort.outcome, study.y[8:])
    outcome = there | {"column": "d", "time": "t", "horizon": 5}
    cohort = as_file(first, id="id", outcome=outcome, treatment=there | {"column": "amount"})
    np.testing.assert_allclose(np.c_[cohort.dose.values, cohort.follow_up.time], study[["amount", "t"]][8:])


def test_units_numbered_within_strata(case, case_table, as_arrays, said):
    assert "`clusters: [stratum, psu]`" in said(case("nested-clusters"), "clusters_within_strata")
    table = case_table("nested-clusters").rename(columns={"age": "x", "treated": "a"})
    expected = list(pd.factorize(10 * table.stratum + table.psu)[0])
    cohort = case("nested-clusters", clusters=["stratum", "psu"])
    assert (list(cohort.clusters), max(expected), cohort.notices) == (expected, 39, ())
    both = table[["stratum", "psu"]]
    for clusters in (
        both,
        both.to_numpy(),
        [table.stratum, table.psu[::-1]],
        list(both.to_numpy().T),
        both.to_dict("list"),
    ):
        assert list(as_arrays(table, clusters=clusters).clusters) == expected


def test_check_prints_names_as_text(study, as_arrays):
    name = "\x1b[2J\u202e\x07\x9b"
    table = study.assign(a=np.where(study.a, f"on{name}", "control"), flat=1.0).rename(columns=lambda old: old + name)
    columns = {key: table[old + name] for key, old in (("treatment", "a"), ("outcome", "y"))}
    layers = {name: table.filter(like="m1"), "b": table.filter(regex="m2|flat")}
    text = describe(as_arrays(**columns, covariates=table[["x" + name]], mediators=None, layers=layers))
    assert text.replace("\n", "").isprintable()
    assert r"x\x1b[2J" in text


def test_errors_quote_names_as_text(study, as_file):
    with pytest.raises(InputError, match="event") as caught:
        as_file(study.assign(y=np.where(study.d, "well", "z\x1b[2J")))
    assert str(caught.value).isprintable()
