"""Deaths among the endings of follow-up, and levels too many or too rare."""

import numpy as np
import pandas as pd
import pytest
from small_studies import fit
from small_studies import study as small_study

from mediencoder import InputError
from mediencoder.cohort.cohort import COMPETING


@pytest.mark.parametrize("levels", [("censored", "dementia", "died"), ("alive", "MI", "Non-CVD death"), (0, 1, 2)])
@pytest.mark.parametrize("no_event", [0, 1])
def test_a_third_ending_gets_advice_that_names_competing_and_works(as_file, study, said, levels, no_event):
    table = study.assign(status=np.array(levels)[study.g % 3])
    outcome = {"column": "status", "event": levels[1], "no_event": levels[:no_event], "time": "t", "horizon": 5}
    assert "`competing" in said(as_file(table, outcome=outcome), "level_unlisted")
    cured = as_file(table, outcome=outcome | {"competing": levels[2]})
    np.testing.assert_array_equal(cured.follow_up.status, study.g % 3)
    assert not cured.notices


def test_deaths_that_are_listed_as_censored_or_stand_in_a_column_are_named(as_file, study, said):
    table = study.assign(status=np.array(["Alive, not dead", "stroke", "Dead"])[study.g % 3])
    outcome = {
        "column": "status",
        "event": "stroke",
        "no_event": ["Alive, not dead", "Dead"],
        "time": "t",
        "horizon": 9,
    }
    assert "`competing: [Dead]`" in said(as_file(table, outcome=outcome), "level_unlisted")
    table = study.assign(stroke=1 * (study.g % 3 == 1), death=1 * (study.g % 3 == 2))
    outcome = {"column": "stroke", "time": "t", "horizon": 9}
    assert "`competing`" in said(as_file(table, outcome=outcome), "censored_outcome")
    cured = as_file(table, outcome=outcome | {"competing": "death"})
    np.testing.assert_array_equal(cured.follow_up.status == COMPETING, table.death)
    assert not cured.notices


@pytest.mark.parametrize("reference", [None, "a"])
def test_thirteen_arms_are_refused_by_naming_the_limit(as_file, study, reference):
    table = study.assign(a=np.array(list("abcdefghijklm"))[study.index % 13])
    with pytest.raises(InputError, match=r"13 levels .* at most 12 can be arms") as error:
        as_file(table, treatment={"column": "a", "reference": reference})
    assert "reference" not in str(error.value)
    assert as_file(table, treatment={"column": "a", "treated": ["b", "c"], "control": ["a"]}).levels == ("a", "b, c")


def test_a_blank_or_a_rare_level_leaves_the_other_subgroups_their_effects():
    sex = pd.Series(["f", "m"] * 80, name="sex").mask(lambda s: s.index == 3).mask(lambda s: s.index == 8, "x")
    found = fit(small_study() | {"subgroups": sex}).subgroups.dropna(subset="estimate")
    assert set(found.index.get_level_values(1)) == {"f", "m"}
