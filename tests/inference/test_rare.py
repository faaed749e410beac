from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_studies import NO_NETWORKS, cohort_of

from mediencoder import pipeline
from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.loading import settings_from
from mediencoder.estimators.one_step import influence_scores
from mediencoder.inference.estimates import combine
from mediencoder.inference.rare import unseen_covariance, with_shortfall
from mediencoder.inference.records import Predictions
from mediencoder.inference.subgroups import subgroup_tables

N = 2000


def world(outcome, propensity, treatment):
    risk, chances = np.nanmean(outcome), np.column_stack([1 - propensity, propensity])
    cohort = Cohort(np.arange(N), treatment, outcome, Block.of(np.zeros((N, 0))), Block.of(np.zeros((N, 1))))
    residuals = np.tile(np.nan_to_num(outcome - risk)[:, None], 2)
    fit = Predictions(chances, chances, np.full((N, 2), risk), np.full((N, 4), risk), np.ones(N), residuals)
    return cohort, with_shortfall(cohort, influence_scores(cohort, fit), fit)


def heavy_subjects_without_events(every=20):
    """Twenty treated subjects weigh 50 each, and none of them has the event."""
    rows = np.arange(N)
    return world(1.0 * (rows % every == 0) * (rows >= 20), np.where(rows < 20, 0.02, 0.5), 1 * (rows < N // 2))


def test_the_variance_is_the_binomial_one_although_no_heavy_subject_had_the_event():
    cohort, scored = heavy_subjects_without_events()
    risk = cohort.outcome.mean()
    binomial = risk * (1 - risk) * (20 * 50**2 + 980 * 2**2) / N**2
    assert combine([scored], cohort.row_weights, None).sampling[1, 1] == pytest.approx(binomial, rel=0.01)
    assert combine([replace(scored, shortfall=None)], cohort.row_weights, None).sampling[1, 1] < binomial / 5


def test_only_the_subgroup_of_the_heavy_subjects_gets_a_wider_interval():
    cohort, scored = heavy_subjects_without_events()
    cohort = replace(cohort, subgroups={"half": np.where(np.arange(N) % 1000 < 500, "heavy", "light")})
    tables = [subgroup_tables([cohort], [[each]], 0.95)[0] for each in (scored, replace(scored, shortfall=None))]
    widening = (tables[0].std_error / tables[1].std_error)["half", :, "total"]
    assert widening["heavy"] > 2
    assert widening["light"] == pytest.approx(1, abs=0.01)


def test_a_common_or_continuous_outcome_has_no_floor():
    assert heavy_subjects_without_events(every=3)[1].shortfall is None
    data, settings = (np.arange(N) % 2, np.linspace(0, 0.1, N), None, np.sin(np.arange(N))), settings_from(NO_NETWORKS)
    assert pipeline.run(cohort_of(*data), settings).splits[0].scored.shortfall is None


@given(st.integers(0, 10_000))
def test_the_floor_narrows_no_interval_and_ignores_which_value_is_the_event(seed):
    rng = np.random.default_rng(seed)
    outcome, propensity = 1.0 * (rng.random(N) < 0.05), rng.uniform(0.02, 0.98, N)
    outcome[:30], treatment = np.nan, 1 * (rng.random(N) < propensity)
    added = [unseen_covariance([world(y, propensity, treatment)[1]], np.ones(N)) for y in (outcome, 1 - outcome)]
    assert np.linalg.eigvalsh(added[0]).min() > -1e-15
    assert added[0] == pytest.approx(added[1], abs=1e-12)
