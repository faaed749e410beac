from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from small_studies import cohort_of

from mediencoder.config.estimator import Columns
from mediencoder.config.loading import settings_from
from mediencoder.config.simulate import Simulate
from mediencoder.features.building import select_columns
from mediencoder.questions.rows import Rows
from mediencoder.representation.unsupervised.blocks import encoded_block
from mediencoder.simulation.designs import simulate


def selections(cohort, **columns):
    """Of the covariates and of the mediators."""
    settings = settings_from({})
    blocks = [
        encoded_block(role, getattr(cohort, role), settings, cohort.clusters, 1) for role in ("covariates", "mediators")
    ]
    rows = Rows(cohort.row_weights * cohort.observed, cohort.clusters, cohort.matched)
    found = select_columns(blocks, np.empty((cohort.n, 0)), cohort.exposure, cohort.outcome, rows, Columns(**columns))
    return [each.selection for each in found]


def study_with(acting, shift, slope, p=4, q=600, n=500, seed=0):
    """The last covariate confounds; the first `acting` mediators mediate. Each block also shares three factors."""
    rng = np.random.default_rng([acting, seed])
    x, m = (rng.normal(size=(n, 3)) @ rng.normal(size=(3, k)) * 0.5 + rng.normal(size=(n, k)) for k in (p, q))
    a = (rng.random(n) < expit(0.7 * x[:, -1])).astype(int)
    m[:, :acting] += shift * a[:, None]
    return cohort_of(a, x[:, -1] + a + slope * m[:, :acting].sum(1) + rng.normal(size=n), x, m)


def test_lone_mediators_and_a_lone_confounder_are_found_among_thousands():
    covariates, mediators = selections(study_with(3, 0.5, 0.6, p=300, q=5000))
    assert set(mediators.columns[:3]) == {0, 1, 2}
    assert covariates.columns[0] == 299
    assert len(mediators.columns) + len(covariates.columns) < 25


def test_few_idle_columns_are_admitted_and_they_are_paid_for():
    found = [selections(study_with(0, 0, 0, seed=seed))[1] for seed in range(10)]
    assert np.mean([len(each.columns) for each in found]) < 6
    assert all((each.variance > 0) == bool(len(each.columns)) for each in found)


def test_many_weak_columns_are_admitted_together():
    admitted = selections(study_with(60, 0.3, 0.2))[1].columns
    assert (admitted < 60).sum() >= 40
    assert (admitted < 60).mean() > 0.4


def test_many_faint_columns_are_noticed_and_a_few_with_large_steps_are_not():
    def z(*design):
        return np.median([abs(selections(study_with(*design, q=2000, seed=k))[1].borderline[1]) for k in range(7)])

    assert z(25, 0.25, 0.1) > 2 > z(2, 1.5, 0.12)


def test_the_limit_and_the_switch_hold():
    cohort = study_with(10, 0.5, 0.6)
    assert len(selections(cohort, limit=4)[1].columns) == 4
    assert len(selections(cohort, enabled=False)[1].columns) == 0


def test_the_search_does_not_depend_on_the_outcome_s_units_or_on_any_sign():
    cohort = study_with(3, 0.5, 0.6)
    others = [replace(cohort, outcome=cohort.outcome * unit) for unit in (1e-9, 1e12, -1)]
    plain = selections(cohort)[1]
    for other in (*others, replace(cohort, treatment=1 - cohort.treatment)):
        assert list((found := selections(other)[1]).columns) == list(plain.columns)
        assert found.variance == pytest.approx(plain.variance, rel=1e-3)


def test_copies_in_a_cluster_are_no_evidence():
    cohort, rows = study_with(0, 0, 0, n=200), np.repeat(np.arange(200), 4)
    assert len(selections(replace(cohort.take(rows), clusters=rows))[1].columns) < 10


def test_subjects_without_an_outcome_are_left_out_of_the_search():
    cohort = study_with(3, 0.5, 0.6)
    gaps = replace(cohort, outcome=np.where(np.arange(cohort.n) % 4, cohort.outcome, np.nan))
    assert set(selections(gaps)[1].columns[:3]) == {0, 1, 2}


def test_a_column_that_only_follows_its_set_s_level_is_idle_within_sets():
    cohort, sets = study_with(1, 0.5, 0.6), np.arange(500) // 4
    level, columns = np.random.default_rng(0).normal(size=125)[sets], cohort.mediators.columns()
    columns[:, 1] += 2 * level
    cohort = cohort_of(
        cohort.treatment, cohort.outcome + 2 * level, cohort.covariates.columns(), columns, clusters=sets
    )
    assert selections(cohort)[1].columns[0] == 1
    within = selections(replace(cohort, matched=sets))[1].columns
    assert within[0] == 0
    assert 1 not in within


def test_case_control_weights_are_not_mistaken_for_weak_mediators():
    design = Simulate(design="case_control", event_rate=0.05, n=600, q=2000)
    assert np.mean([len(selections(simulate(design, seed).cohort)[1].columns) for seed in range(4)]) < 8


def test_lone_mediators_are_found_in_a_case_control_sample():
    pool = study_with(3, 0.5, 0.6, q=200, n=15_000)
    ill = pool.outcome > np.quantile(pool.outcome, 0.98)
    rows = np.r_[np.flatnonzero(ill), np.flatnonzero(~ill)[:300]]
    picks = selections(replace(pool, outcome=1.0 * ill, weights=np.where(ill, 0.02, 0.98)).take(rows))[1].columns
    assert set(picks[:3]) == {0, 1, 2}
    assert len(picks) < 12


def test_columns_that_share_more_factors_than_the_scores_hold_do_not_pass_for_faint_mediators():
    counts = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        loadings, a = rng.normal(size=(100, 1500)) / np.arange(1, 101)[:, None] ** 0.5, np.arange(400) % 2
        mediators = rng.normal(size=(400, 100)) @ loadings + 0.5 * rng.normal(size=(400, 1500))
        counts.append(len(selections(cohort_of(a, a + rng.normal(size=400), None, mediators))[1].columns))
    assert max(counts) < 40
