"""Groups of mediators and labels, from each form in which users give them."""

import numpy as np
import pandas as pd
import pytest

from mediencoder import InputError
from mediencoder.config.data import Data
from mediencoder.config.loading import parse

LIPIDS = {"lipids": [0, 1], "acids": [1, 4]}


def positions(cohort):
    return {name: own.tolist() for name, own in cohort.groups.items()}


def test_every_form_of_groups_gives_the_same_positions(load, from_arrays, matrix, tmp_path):
    (tmp_path / "sets.gmt").write_text("lipids\thttp\tm1\tm0\t\r\n\nacids\t\tm4\tm1\tm4\n")
    rows = [("m0", "lipids"), ("m1", "lipids"), ("m1", "acids"), ("m4", "acids"), ("m5", None)]
    frame = pd.DataFrame(rows, columns=["name", "class"])
    frame[["class", "name"]].to_csv(tmp_path / "features.csv", index=False)
    cohorts = [
        load(groups="sets.gmt"),
        load(groups={"file": "features.csv", "id": "name", "column": "class"}),
        load(groups={"lipids": "m[01]", "acids": ["m1", "m4"]}),
        from_arrays(groups=frame.set_index("name")["class"]),
        from_arrays(groups={"lipids": matrix.columns[:2], "acids": {"m1", "m4"}}),
        from_arrays(mediators=matrix.to_numpy(), groups=LIPIDS),
    ]
    assert [positions(cohort) for cohort in cohorts] == [LIPIDS] * len(cohorts)
    assert len({cohort.fingerprints["groups"] for cohort in cohorts}) == 1
    assert from_arrays(groups={"lipids": ["m0"]}).fingerprints["groups"] != cohorts[0].fingerprints["groups"]
    assert not {"groups", "labels"} & load().fingerprints.keys()


def test_positions_follow_dropped_columns_layers_and_imputations(from_arrays, matrix):
    first, second = matrix.iloc[:, :3].assign(m0=1.0), matrix.iloc[:, 3:].rename(columns={"m3": "m1"})
    second.iloc[:5, 1] = np.nan
    groups = {"twice": ["m1"], "once": ["late:m1", "m5"]}
    cohort = from_arrays({"imputations": 2}, mediators=None, layers={"early": first, "late": second}, groups=groups)
    for copy in (cohort, cohort.imputations[1], cohort.take(np.arange(20))):
        names = {group: [copy.mediators.names[j] for j in own] for group, own in copy.groups.items()}
        assert names == {"twice": ["early:m1", "late:m1"], "once": ["late:m1", "m5"]}


def test_unmatched_names_and_unmeasured_sets_are_counted_and_shown(load, tmp_path, said):
    (tmp_path / "sets.gmt").write_text("seen\t\tm0\tTP53\nunseen\t\tBRCA1\tTP53\n")
    cohort = load(groups={"file": "sets.gmt"})
    assert positions(cohort) == {"seen": [0]}
    assert all(text in said(cohort, "left_out") for text in ("2 of the 3 names", "'TP53', 'BRCA1'", "'unseen'"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\t\tM0\tM1\n", "sets.gmt names none of the mediators"),
        ("a\t\tm0\nb\tno members\n", "line 2: the group 'b' is empty"),
        ("a\t\tm0\nb,,m1,m2\n", "line 2 isn't a line of a GMT file"),
        ("a\t\tm0\na\t\tm1\n", "line 2: the group 'a' is there twice"),
        ("\n", "holds no group"),
    ],
)
def test_a_bad_gmt_file_is_refused(load, tmp_path, content, message):
    (tmp_path / "sets.gmt").write_text(content)
    with pytest.raises(InputError, match=message):
        load(groups="sets.gmt")


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"a": ["m0"], "b": []}, "'b' of `groups` is empty"),
        ({"a": ["m0"], "b": ["age"]}, "'b' of `groups` names none of the mediators"),
        ({"a": np.arange(6) < 2}, "is a mask"),
        (["m0"], "groups must map"),
    ],
)
def test_a_bad_mapping_is_refused(from_arrays, groups, message):
    with pytest.raises(InputError, match=message):
        from_arrays(groups=groups)


def test_a_mistaken_key_beside_a_file_is_named():
    data = {"table": "t.csv", "treatment": "a", "outcome": "y", "mediators": "m*"}
    with pytest.raises(InputError, match=r"Did you mean groups\.column"):
        parse(Data, data | {"groups": {"file": "f.csv", "colum": "class"}}, "data")


def test_labels_reach_every_role_and_the_levels_of_a_category(load, from_arrays, tmp_path, said):
    labels = {"a": "Smoking", "y": "CRP (mg/L)", "town": "Town", "m2": "=Glycine <b>"}
    pd.Series(labels | {"other": "Unused"}, name="label").to_csv(tmp_path / "codebook.csv", index_label="name")
    for cohort in (
        load(labels=labels),
        load(labels={"file": "codebook.csv", "column": "label"}),
        from_arrays(labels=labels),
    ):
        levels = {name: name.replace("town", "Town") for name in cohort.covariates.names if "=" in name}
        assert cohort.labels == labels | levels
        assert not said(cohort, "left_out")
    assert "Did you mean 'age'" in said(load(labels={"agee": "Age"}), "left_out")
    with pytest.raises(InputError, match="labels none of the columns"):
        load(labels={"file": "codebook.csv", "id": "label", "column": "name"})


def test_the_covariates_are_described_as_they_were_given(load, subjects):
    subjects.loc[:2, "age"] = np.nan
    age, town = load().counts["covariates"]["named"]
    arms = [subjects, subjects[subjects.a == 0], subjects[subjects.a == 1]]
    assert age["missing"] == [3, 2, 1]
    for found, arm in zip(age["numbers"], arms, strict=True):
        assert [*found.values()] == pytest.approx(arm.age.describe()[["mean", "std", "25%", "50%", "75%"]].tolist())
    assert town["levels"] == {level: [(arm.town == level).sum() for arm in arms] for level in set(subjects.town)}
