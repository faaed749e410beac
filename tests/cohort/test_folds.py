import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mediencoder.cohort import folds
from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.dependence import design_effect, effective_rows
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.estimator import Folds
from mediencoder.config.settings import Settings
from mediencoder.errors import InputError


def study_of(treatment, clusters=None):
    n, empty = len(treatment), Block.of(np.zeros((len(treatment), 0)))
    return Cohort(np.arange(n), np.asarray(treatment, int), np.zeros(n), empty, empty, clusters=clusters)


def test_the_rotation_is_the_published_one():
    cohort = study_of(np.arange(103) % 3 == 0)
    rotation = folds.split(cohort, Folds(scheme="rotation"), np.random.default_rng(0))
    first = rotation[0]
    i1, i2, i3, i4 = (set(rows) for rows in (first.train, first.validate, first.fit, first.score))
    published = [(i1, i2, i3, i4), (i1, i2, i4, i3), (i3, i4, i1, i2), (i3, i4, i2, i1)]
    assert [tuple(map(set, (f.train, f.validate, f.fit, f.score))) for f in rotation] == published
    assert sorted(map(len, (i1, i2, i3, i4))) == [25, 26, 26, 26]
    assert i1 | i2 | i3 | i4 == set(range(103))
    assert [fold.owner for fold in rotation] == [0, 0, 2, 2]


@given(st.integers(12, 60), st.integers(12, 60), st.integers(0, 1000))
def test_pooled_folds_are_stratified_and_never_see_what_they_score(treated, controls, seed):
    cohort = study_of([1] * treated + [0] * controls)
    split = folds.split(cohort, Folds(scheme="pooled"), np.random.default_rng(seed))
    assert sorted(np.concatenate([fold.score for fold in split])) == list(range(cohort.n))
    assert np.ptp([cohort.treatment[fold.score].sum() for fold in split]) <= 1
    for fold in split:
        assert sorted([*fold.train, *fold.validate]) == sorted(fold.fit) == sorted({*range(cohort.n)} - {*fold.score})
        assert set(cohort.treatment[fold.validate]) == {0, 1}


@given(st.integers(0, 1000), st.sampled_from(["pooled", "rotation"]))
def test_clusters_stay_whole_in_every_split(seed, scheme):
    rng = np.random.default_rng(seed)
    clusters = np.repeat(np.arange(40), rng.integers(1, 9, 40))
    cohort = study_of(clusters % 2, clusters)
    for fold in folds.split(cohort, Folds(scheme=scheme), rng):
        inner = folds.hold_out(cohort, fold.fit, 0.2, rng)
        for one, other in [(fold.train, fold.validate), (fold.fit, fold.score), (fold.train, fold.score), inner]:
            assert not set(clusters[one]) & set(clusters[other])


def test_an_arm_too_small_to_split_is_named():
    with pytest.raises(InputError, match="Level '1' of the treatment column 'treatment' has too few subjects: 5"):
        folds.check_splittable(study_of([1] * 5 + [0] * 50), Settings())
    clusters = np.arange(100) // 10
    with pytest.raises(InputError, match="too few clusters: 2"):
        folds.check_splittable(study_of(clusters < 2, clusters), Settings())


def test_four_copies_carry_the_information_of_one():
    columns = np.repeat(np.random.default_rng(0).standard_normal((50, 6)), 4, axis=0)
    clusters = np.arange(200) // 4
    assert effective_rows(columns - columns.mean(0), clusters) == pytest.approx(50)
    assert design_effect(columns[:, 1:], columns[:, 0], np.ones(200), clusters) == pytest.approx(4)
