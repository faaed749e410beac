from dataclasses import replace

import numpy as np
from mediencoder.nuisance.columns import find_extras
from mediencoder.representation.inputs import prepare
from scipy.special import expit

from mediencoder.cohort import folds
from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.loading import settings_from
from mediencoder.config.simulate import Simulate
from mediencoder.simulation.designs import simulate


def extras_of(cohort):
    inputs = prepare(cohort, settings_from({}))
    split = folds.split(cohort, inputs.settings.folds, np.random.default_rng(0))
    return find_extras(inputs, split, 0), split


def study_with(acting, shift, slope, p=4, q=600, n=500):
    """The last covariate confounds; the first `acting` mediators mediate. Each block also shares three factors."""
    rng = np.random.default_rng(acting)
    x, m = (rng.normal(size=(n, 3)) @ rng.normal(size=(3, k)) * 0.5 + rng.normal(size=(n, k)) for k in (p, q))
    a = (rng.random(n) < expit(0.7 * x[:, -1])).astype(int)
    m[:, :acting] += shift * a[:, None]
    y = x[:, -1] + a + slope * m[:, :acting].sum(1) + rng.normal(size=n)
    return Cohort(np.arange(n), a, y, Block.of(x), Block.of(m))


def test_lone_mediators_and_a_lone_confounder_are_found_among_thousands():
    for extra in extras_of(study_with(3, 0.5, 0.6, p=300, q=5000))[0]:
        assert set(extra.mediators[:3]) == {0, 1, 2}
        assert extra.covariates[0] == 299
        assert extra.weak_mediators is extra.weak_confounders is None


def test_idle_columns_are_left_alone():
    extras, _ = extras_of(study_with(0, 0, 0))
    assert sum(len(extra.mediators) for extra in extras) <= 2
    assert all(extra.weak_mediators is extra.weak_confounders is None for extra in extras)


def test_many_weak_columns_give_a_score_that_is_not_shrunk():
    cohort = study_with(60, 0.3, 0.2)
    extras, split = extras_of(cohort)
    score = np.empty(cohort.n)
    for extra, fold in zip(extras, split, strict=True):
        score[fold.score] = extra.weak_mediators[fold.score]
    inputs = prepare(cohort, settings_from({}))
    known = np.column_stack([np.ones(cohort.n), inputs.mediators.summary])
    carried = 0.2 * cohort.mediators.columns(slice(60)).sum(1)
    moved = [np.linalg.lstsq(np.column_stack([cohort.treatment, known]), v, rcond=None)[0][0] for v in (score, carried)]
    assert 0.7 < moved[0] / moved[1] < 1.3


def test_the_search_does_not_depend_on_the_outcome_s_units():
    cohort = study_with(3, 0.5, 0.6)
    scaled = [replace(cohort, outcome=cohort.outcome * unit) for unit in (1, 1e-9, 1e12)]
    picks = [[extra.mediators for extra in extras_of(each)[0]] for each in scaled]
    assert picks[0] == picks[1] == picks[2]


def test_case_control_weights_are_not_mistaken_for_weak_mediators():
    design = Simulate(design="case_control", event_rate=0.05, n=600, q=2000)
    extras = [extra for seed in range(4) for extra in extras_of(simulate(design, seed).cohort)[0]]
    assert sum(extra.weak_mediators is not None for extra in extras) <= 1


def test_lone_mediators_are_found_in_a_case_control_sample():
    pool = study_with(3, 0.5, 0.6, q=200, n=15_000)
    ill = pool.outcome > np.quantile(pool.outcome, 0.98)
    rows = np.r_[np.flatnonzero(ill), np.flatnonzero(~ill)[:300]]
    cohort = replace(pool, outcome=1.0 * ill, weights=np.where(ill, 0.02, 0.98)).take(rows)
    picks = [extra.mediators for extra in extras_of(cohort)[0]]
    assert all({0, 1, 2} <= set(each) for each in picks)
    assert sum(map(len, picks)) <= 16
