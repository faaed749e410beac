from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from mediencoder.data.block import Block
from mediencoder.data.study import Study
from mediencoder.inference.records import Scored
from mediencoder.inference.subgroups import subgroup_tables


@pytest.fixture
def scored_study():
    rng, n = np.random.default_rng(0), 400
    labels = rng.choice(["young", "old"], n, p=[0.3, 0.7])
    scores = rng.normal(size=(n, 4))
    scores[labels == "old", 1] += 0.3
    block = Block.of(np.zeros((n, 1)))
    return Study(np.arange(n), np.arange(n) % 2, rng.normal(size=n), block, block, subgroups={"age": labels}), scores


def tables(study, scores):
    return subgroup_tables(study, [Scored(scores, scores, None)], 0.95)


def test_subgroups_are_score_means_and_their_test_is_welchs(scored_study):
    study, scores = scored_study
    effects, tests = tables(study, scores)
    old, young = ((scores[:, 1] - scores[:, 2])[study.subgroups["age"] == name] for name in ("old", "young"))
    row = effects.loc["age", "young", "indirect"]
    assert (row.n, row.estimate, row.std_error) == pytest.approx((len(young), young.mean(), stats.sem(young)))
    assert tests.statistic["age", "indirect"] == pytest.approx(stats.ttest_ind(old, young, equal_var=False)[0] ** 2)


def test_copies_of_a_subject_in_one_cluster_add_nothing(scored_study):
    study, scores = scored_study
    rows = np.repeat(np.arange(study.n), 4)
    stacked = tables(replace(study.take(rows), clusters=rows), scores[rows])[0]
    assert stacked.std_error.to_numpy() == pytest.approx(tables(study, scores)[0].std_error.to_numpy())


def test_a_subgroup_without_both_arms_gets_no_effect(scored_study):
    study, scores = scored_study
    labels = np.where((np.arange(study.n) < 40) & (study.treatment == 1), "treated only", "others")
    effects, tests = tables(replace(study, subgroups={"site": labels}), scores)
    assert set(effects.index.get_level_values("subgroup")) == {"others"}
    assert tests.empty
