from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from mediencoder.cohort.cohort import Cohort, Dose
from mediencoder.cohort.matrix.block import Block
from mediencoder.inference.records import Scored
from mediencoder.inference.subgroups import smallest_arms, subgroup_tables


@pytest.fixture
def scored_study():
    rng, n = np.random.default_rng(0), 400
    labels = rng.choice(["young", "old"], n, p=[0.3, 0.7])
    scores = rng.normal(size=(n, 4))
    scores[labels == "old", 1] += 0.3
    block = Block.of(np.zeros((n, 1)))
    return Cohort(np.arange(n), np.arange(n) % 2, rng.normal(size=n), block, block, subgroups={"age": labels}), scores


def tables(cohort, scores):
    return subgroup_tables([cohort], [[Scored(scores, scores, None)]], 0.95)


def test_subgroups_are_score_means_and_their_test_is_welchs(scored_study):
    cohort, scores = scored_study
    effects, tests = tables(cohort, scores)
    old, young = ((scores[:, 1] - scores[:, 2])[cohort.subgroups["age"] == name] for name in ("old", "young"))
    row = effects.loc["age", "young", "indirect"]
    assert (row.n, row.estimate, row.std_error) == pytest.approx((len(young), young.mean(), stats.sem(young)))
    assert tests.statistic["age", "indirect"] == pytest.approx(stats.ttest_ind(old, young, equal_var=False)[0] ** 2)


def test_copies_of_a_subject_in_one_cluster_add_nothing(scored_study):
    cohort, scores = scored_study
    rows = np.repeat(np.arange(cohort.n), 4)
    stacked = tables(replace(cohort.take(rows), clusters=rows), scores[rows])[0]
    assert stacked.std_error.to_numpy() == pytest.approx(tables(cohort, scores)[0].std_error.to_numpy())


def test_a_subgroup_without_both_arms_gets_no_effect(scored_study):
    cohort, scores = scored_study
    labels = np.where((np.arange(cohort.n) < 40) & (cohort.treatment == 1), "treated only", "others")
    effects, tests = tables(replace(cohort, subgroups={"site": labels}), scores)
    assert set(effects.index.get_level_values("subgroup")) == {"others"}
    assert tests.empty


def test_a_blank_and_a_rare_level_leave_the_others_their_effects(scored_study):
    cohort, scores = scored_study
    labels = np.array(["missing", "ancient", "ancient", *cohort.subgroups["age"][3:]])
    effects, tests = tables(replace(cohort, subgroups={"age": labels}), scores)
    assert set(effects.index.get_level_values("subgroup")) == {"old", "young"}
    old = (scores[:, 1] - scores[:, 2])[labels == "old"]
    assert effects.estimate["age", "old", "indirect"] == pytest.approx(old.mean())
    assert tests.dof["age", "indirect"] == 1


def test_with_a_dose_a_subgroup_is_judged_by_its_own_doses(scored_study):
    cohort, scores = scored_study
    doses = np.r_[np.linspace(0, 1, 165), np.full(30, 1.5), np.linspace(2, 3, 205)]
    labels = np.repeat(["low", "one dose", "high"], [165, 30, 205])
    cohort = replace(cohort, dose=Dose(doses), treatment=1 * (doses > np.median(doses)), subgroups={"site": labels})
    assert smallest_arms(cohort, "site") == {"high": 102, "low": 82, "one dose": 0}
    assert set(tables(cohort, scores)[0].index.get_level_values("subgroup")) == {"high", "low"}
