import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.cohort.cohort import CENSORED, COMPETING, EVENT
from mediencoder.cohort.describe import describe
from mediencoder.cohort.roles.combinations import FEATURES, REFUSED
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError


def test_a_number_with_many_values_is_a_dose(study, as_arrays, as_file):
    for cohort in (as_arrays(treatment="amount", shift=0.1), as_file(treatment={"column": "amount", "shift": 0.1})):
        np.testing.assert_allclose(cohort.dose.values, study.amount)
        assert (cohort.dose.shift, cohort.notices) == (0.1, ())
        assert list(cohort.treatment) == list(study.amount > study.amount.median())
        assert "of a shift by 0.1" in describe(cohort)
    assert as_arrays(treatment=study.g % 4, dose=True).dose.shift is None


@given(st.floats(0, 0.8), st.sampled_from([0, 1, 3]), st.sampled_from([-1, 1]))
def test_both_halves_of_a_tied_dose_have_subjects(heap, digits, sign):
    rng = np.random.default_rng(0)
    dose = sign * np.where(rng.random(100) < heap, 0, rng.gamma(3, size=100).round(digits))
    noise = {"mediators": rng.normal(size=(100, 2)), "outcome": rng.normal(size=100)}
    cohort = cohort_from_arrays(covariates=None, treatment=dose, dose=True, missing=Missing(), **noise)
    assert len(cohort.levels) == 2
    assert dose[cohort.treatment == 0].max() < dose[cohort.treatment == 1].min()
    assert np.bincount(cohort.treatment).min() == max(min((dose > cut).sum(), (dose <= cut).sum()) for cut in dose)


def test_a_shift_past_the_doses_is_a_warning(study, as_arrays, said):
    share = (study.amount - 1 < study.amount.min()).mean()
    assert f"{share:.0%} of the subjects" in said(as_arrays(treatment="amount", shift=-1), "shift_beyond_doses")


def test_follow_up_is_read_alike_from_levels_and_from_flags(study, as_arrays, as_file):
    other = (study.d == 0) & (study.g % 2 == 0)
    table = study.assign(end=np.select([study.d == 1, other], ["relapse", "death"], "Lost to follow-up"), other=other)
    rule = {"time": "t", "horizon": 8}
    for cohort in (
        as_arrays(outcome="d", time="t", horizon=8, competing=other),
        as_file(table, outcome={"column": "end", "event": "relapse", "competing": "death", **rule}),
        as_file(table, outcome={"column": "d", "competing": "other", **rule}),
    ):
        assert list(cohort.follow_up.status) == list(np.select([study.d == 1, other], [EVENT, COMPETING], CENSORED))
        assert list(cohort.outcome) == list((study.d == 1) & (study.t <= 8))
        assert (cohort.follow_up.horizon, cohort.notices) == (8, ())
        assert f"competing events by then {(other & (study.t <= 8)).sum()} of" in " ".join(describe(cohort).split())


def test_the_suggested_horizon_works(study, as_arrays):
    for scale in (0.001, 1, 365):
        with pytest.raises(InputError, match="needs a `horizon`") as caught:
            as_arrays(outcome="d", time=scale * study.t)
        horizon = float(str(caught.value).split("`horizon=")[1].split("`")[0])
        assert as_arrays(outcome="d", time=scale * study.t, horizon=horizon).follow_up.horizon == horizon
        assert 0.25 <= (scale * study.t >= horizon).groupby(study.a).mean().min() < 0.5


def test_layers_stand_side_by_side_in_their_order(study, as_arrays, as_file):
    for cohort in (
        as_arrays(mediators=None, layers={"late": study[["m3", "m4"]], "early": study.m1}),
        as_file(mediators=None, layers={"late": ["m3", "m4"], "early": "m1"}),
    ):
        assert [(name, block.shape[1]) for name, block in cohort.layers.items()] == [("late", 2), ("early", 1)]
        np.testing.assert_allclose(cohort.mediators.columns(), study[["m3", "m4", "m1"]], rtol=1e-6)
        assert "late   2 columns" in describe(cohort)
    with pytest.raises(InputError, match="two layers, 'one' and 'two': 'm2'"):
        as_file(mediators=None, layers={"one": "m[12]", "two": "m[23]"})


def test_only_sets_whose_treatment_varies_are_kept(study, as_arrays, as_file, said):
    table = study.assign(home=study.g % 7 / 2, m5=np.sqrt(study.g), kind=np.where(study.g % 2, "u", "v"))
    kept = table[table.groupby("g").a.transform("nunique") == 2]
    names = ["x", "g", "home", "kind"]
    for cohort in (
        as_arrays(table, matched="g", covariates=table[names], subgroups=["kind"]),
        as_file(table, matched="g", covariates=names, subgroups=["kind"]),
    ):
        assert list(cohort.matched) == list(cohort.clusters) == list(pd.factorize(kept.g)[0])
        np.testing.assert_allclose(cohort.outcome, kept.y)
        assert (list(cohort.covariates.names), cohort.mediators.shape[1], cohort.exact) == (["x"], 4, None)
        assert f"{kept.g.nunique()} of 40 sets" in said(cohort, "within_sets")
        assert "additive" in said(cohort, "within_sets")
        assert "'g', 'home', 'kind'" in said(cohort, "columns_dropped")
    nested = as_arrays(matched="g", clusters=study.g // 4)
    assert (nested.clusters.max() + 1, nested.matched.max() + 1) == (10, kept.g.nunique())


def stack_of(study, copies=3):
    rng = np.random.default_rng(1)
    table = pd.concat([study.assign(copy=k + 1, who=study.index) for k in range(copies)])
    for name in ("x", "y", "m1"):
        table[name] = np.where(table.who < 30, rng.normal(size=len(table)).round(3), table[name])
    return table.assign(a=np.where(table.who > 110, rng.integers(2, size=len(table)), table.a))


def test_a_stack_becomes_copies_of_the_same_subjects(study, as_arrays, as_file):
    table = stack_of(study)
    shuffled = table.sample(frac=1, random_state=0)
    for cohort in (
        as_arrays(shuffled, imputations="copy"),
        as_arrays(table.reset_index(drop=True), imputations=table["copy"].to_numpy() - 1),
        as_file(shuffled, imputations="copy", id="who"),
        as_file(shuffled.rename(columns={"who": ".id"}), imputations="copy"),
        as_file(table.sort_values(["who", "copy"]), imputations="copy"),
    ):
        assert (cohort.n, len(cohort.imputations), cohort.notices) == (120, 3, ())
        for copy, (_, rows) in zip(cohort.imputations, table.groupby("copy"), strict=True):
            read = np.c_[copy.treatment, copy.outcome, copy.covariates.columns(), copy.mediators.columns()[:, 0]]
            np.testing.assert_allclose(read, rows[["a", "y", "x", "m1"]], rtol=1e-6)
            assert list(copy.ids) == list(cohort.ids)
        np.testing.assert_array_equal(cohort.outcome, cohort.imputations[0].outcome)


def test_the_incomplete_original_is_no_copy(study, as_arrays, as_file):
    table = pd.concat([study.assign(copy=0, x=study.x.mask(study.index < 30)), stack_of(study)])
    assert len(as_arrays(table, imputations="copy").imputations) == 3
    table = pd.concat([study.assign(copy=0), stack_of(study)]).rename(columns={"copy": ".imp"})
    assert len(as_file(table, imputations=".imp").imputations) == 3


def test_copies_share_their_rows_and_columns(study, as_arrays):
    table = stack_of(study)
    second = table["copy"] == 2
    table["kind"] = np.where(second & (table.who < 9), "rare", np.where(table.who % 2, "u", "v"))
    table["y"] = table.y.mask(second & (table.who == 50))
    cohort = as_arrays(table, imputations="copy", covariates=table[["x", "kind"]])
    assert {(copy.n, copy.covariates.shape[1]) for copy in cohort.imputations} == {(119, 3)}


def test_stacks_of_different_subjects_are_refused(study, as_arrays):
    table = stack_of(study)
    with pytest.raises(InputError, match="different subjects: only one has '119'"):
        as_arrays(table[:-1], imputations="copy")
    with pytest.raises(InputError, match="different subjects: they have 120 and 119 rows"):
        as_arrays(table[:-1].reset_index(drop=True), imputations="copy")
    with pytest.raises(InputError, match="different subjects: row by row"):
        as_arrays(imputations=study.index // 60)


SURVIVAL = {"outcome": "d", "time": "t", "horizon": 5}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda s: {"dose": True}, "two arms"),
        (lambda s: {"dose": s.amount}, "Pass the doses themselves as treatment"),
        (lambda s: {"treatment": s.g % 4}, "dose=True"),
        (lambda s: {"treatment": "amount", "shift": 0}, "other than 0"),
        (lambda s: {"treatment": s.amount * (s.index < 6), "dose": True}, "0 in all but 6 rows"),
        (lambda s: {"horizon": 5}, "horizon needs time"),
        (lambda s: SURVIVAL | {"horizon": -1}, "positive number"),
        (lambda s: SURVIVAL | {"time": s.t - 0.5}, "negative time"),
        (lambda s: SURVIVAL | {"horizon": 1000}, "past the follow-up"),
        (lambda s: SURVIVAL | {"time": s.t.where(s.a == 0, s.t % 4)}, "past the follow-up of the arm '1'"),
        (lambda s: SURVIVAL | {"time": 30 * s.t + 6}, "No event comes by the horizon"),
        (lambda s: SURVIVAL | {"outcome": s.g % 3}, "'0', '1', '2'.*competing"),
        (lambda s: SURVIVAL | {"outcome": s.d.rename("CNSR")}, "may mark those who had no event"),
        (lambda s: SURVIVAL | {"competing": s.a.to_numpy()}, "both mark an event"),
        (lambda s: SURVIVAL | {"covariates": s[["x", "t"]]}, "'t' has two roles"),
        (lambda s: {"mediators": None}, "mediators or layers"),
        (lambda s: {"layers": {"one": s.m1}}, "not both"),
        (lambda s: {"mediators": {"one": s.m1}}, "several blocks as layers"),
        (lambda s: {"mediators": None, "layers": [s.m1]}, "map names to blocks"),
        (lambda s: {"mediators": None, "layers": {"u": s[["m1", "m2"]], "v": s.m2}}, "two layers"),
        (
            lambda s: {"mediators": None, "layers": {"u": s[["m1", "m2"]].to_numpy(), "v": s.m2.to_numpy()}},
            "two layers",
        ),
        (lambda s: {"matched": s.index}, "Every row is a set of its own"),
        (lambda s: {"matched": "g", "treatment": s.g % 2}, "treatment varies within none.*`clusters`"),
        (lambda s: {"matched": "g", "outcome": np.sqrt(s.g)}, "outcome varies within none"),
        (lambda s: {"matched": "g", "mediators": np.log1p(s.g)}, "No mediator varies"),
        (lambda s: {"matched": "g", "outcome": s.index % 3 == 0}, "matched on the outcome"),
        (lambda s: {"matched": "g", "clusters": s.index // 10}, "in several clusters"),
        (lambda s: {"matched": s.g.mask(s.index == 4)}, "missing matched set label"),
        (lambda s: {"imputations": np.ones(120)}, "one completed copy"),
    ],
)
def test_bad_questions_are_refused_with_their_cause(study, as_arrays, changes, message):
    with pytest.raises(InputError, match=message):
        as_arrays(**changes(study))


def test_each_question_changes_the_fingerprints(study, as_arrays):
    changes = [
        {},
        {"treatment": "amount"},
        {"treatment": 2 * study.amount + (study.index == study.amount.argmax())},
        {"treatment": "amount", "shift": 1},
        SURVIVAL,
        SURVIVAL | {"horizon": 5.0001},
        SURVIVAL | {"time": study.t.where(study.t < 6, 7)},
        {"mediators": None, "layers": {"u": study.m1, "v": study.m2}},
        {"mediators": None, "layers": {"v": study.m1, "u": study.m2}},
        {"clusters": "g", "treatment": study.index % 2},
        {"matched": "g", "treatment": study.index % 2},
    ]
    assert len({str(as_arrays(**each).fingerprints) for each in changes}) == len(changes)
    assert set(as_arrays().fingerprints) == {"covariates", "mediators", "ids", "treatment", "outcome", "design"}


@pytest.mark.parametrize("pair", list(itertools.combinations(FEATURES, 2)), ids="+".join)
def test_every_pair_is_read_or_refused_with_its_reason(study, as_arrays, pair):
    table = stack_of(study) if "stacked_imputations" in pair else study.assign(who=study.index, copy=1)
    gaps = {"own_imputations": "x", "weighted_outcomes": "d"}
    table = table.assign(**{gaps[name]: table[gaps[name]].mask(table.who % 9 == 0) for name in pair if name in gaps})
    if "subsample" in pair:
        table.loc[(table.d == 0) & (table.who % 5 == 0), ["m1", "m2", "m3", "m4"]] = np.nan
    arguments = {
        "arms": {"treatment": table.who % 3, "reference": 0},
        "dose": {"treatment": "amount", "dose": True},
        "survival": SURVIVAL,
        "layers": {"mediators": None, "layers": {"u": table.m1, "v": table.m2}},
        "matched": {"matched": "g"},
        "own_imputations": {"missing": {"imputations": 2}},
        "stacked_imputations": {"imputations": "copy"},
        "clusters": {"clusters": table.g // 2},
        "weights": {"weights": 1 + table.who % 4},
        "prevalence": {"prevalence": 0.1},
        "subsample": {"subsample": "case_cohort"},
        "subgroups": {"subgroups": table.who % 2},
        "exact": {"exact": np.sin(table.who)},
        "weighted_outcomes": {"missing": {"outcome": "weight"}},
    }
    one, other = (arguments[name] for name in pair)
    changes = {"outcome": "d"} | one | other | {"missing": one.get("missing", {}) | other.get("missing", {})}
    if reason := REFUSED.get(pair) or REFUSED.get(pair[::-1]):
        with pytest.raises(InputError, match="can't be combined") as caught:
            as_arrays(table, **changes)
        assert str(caught.value).endswith(reason)
        return
    cohort = as_arrays(table, **changes)
    assert len(cohort.imputations) == (3 if "stacked_imputations" in pair else 2 if "own_imputations" in pair else 0)
    for copy in (cohort, *cohort.imputations):
        fields = {"dose": copy.dose, "survival": copy.follow_up, "layers": copy.layers or None, "matched": copy.matched}
        assert {name for name, value in fields.items() if value is not None} == fields.keys() & set(pair)
        assert copy.mediators.shape[0] == copy.covariates.shape[0] == cohort.n
