from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.inference.records import Scored
from mediencoder.inference.subgroups import subgroup_tables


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
