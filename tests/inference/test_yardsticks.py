from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mediencoder import load_result
from mediencoder.cohort.cohort import Cohort, Dose
from mediencoder.cohort.matrix.block import Block
from mediencoder.errors import InputError
from mediencoder.inference.yardsticks import MOST, formal_bounds, multiplied, yardsticks


def with_twin(n, width, loading, k=1, seed=0):
    """No mediator acts. The hidden `u` explains k times as much of mediators and outcome as the first covariate."""
    rng = np.random.default_rng(seed)
    x, u, a = rng.normal(size=(n, 2)), rng.normal(size=n), rng.integers(2, size=n)
    both = x[:, 0] + np.sqrt(k) * u
    m = loading * (both + a)[:, None] + rng.normal(size=(n, width))
    # Given the mediators, which explain r of the covariate and k·r of `u`, this slope makes its R² k times as large.
    r = width * loading**2 / (1 + (1 + k) * width * loading**2)
    left_x, left_u = np.sqrt(1 - r), np.sqrt(1 - k * r)
    slope = np.sqrt(k) * (left_x + r / left_u) / (left_u + k * r / left_x)
    y = x[:, 0] + slope * u + 0.5 * a + rng.normal(size=n)
    return Cohort(np.arange(n).astype(str), a, y, Block.of(x), Block.of(m)), u


def of(cohort):
    return yardsticks(cohort, pd.DataFrame(cohort.covariates.columns()), pd.DataFrame(cohort.mediators.columns()))


def true_r2(cohort, u):
    def left(target, *columns):
        columns = np.column_stack([np.ones(cohort.n), cohort.exposure, cohort.covariates.columns(), *columns])
        return np.linalg.lstsq(columns, target, rcond=None)[1][0]

    m, y = cohort.mediators.columns(), cohort.outcome
    return [1 - left(u, m) / left(u), 1 - left(y, m, u) / left(y, m)]


@pytest.mark.parametrize(("width", "loading", "k"), [(1, 0.7, 1), (1, 0.5, 3), (10, 0.3, 1), (10, 0.3, 0.5)])
def test_the_bounds_are_the_hidden_confounders_own_partial_r2(width, loading, k):
    cohort, u = with_twin(50_000, width, loading, k)
    assert list(multiplied(of(cohort), k).iloc[0]) == pytest.approx(true_r2(cohort, u), abs=0.04)


@pytest.mark.parametrize(
    ("width", "loading", "binary"), [(1, 0.7, False), (1, 0.7, True), (100, 0.1, False), (100, 0.3, True)]
)
def test_the_range_at_a_twins_strength_holds_no_mediation(width, loading, binary):
    from mediencoder import MediEncoder

    cohort, _ = with_twin(2000, width, loading)
    result = MediEncoder(repeats=1, workers=1, nuisance={"ensemble": 0}, representation={"method": "none"}).fit(
        covariates=cohort.covariates.columns(),
        treatment=cohort.treatment,
        mediators=cohort.mediators.columns(),
        outcome=cohort.outcome > 0 if binary else cohort.outcome,
    )
    assert result.effects.ci_low["indirect"] > 0 >= result.bounds(*result.yardsticks.iloc[0]).ci_low["indirect"]
    assert result.bounds(*result.yardsticks.iloc[1]).ci_low["indirect"] > 0
    pd.testing.assert_frame_equal(result.yardsticks_at(1), result.yardsticks)


@given(st.floats(0, 0.9), st.floats(0, 0.9), st.floats(0.1, 10))
def test_a_multiple_of_stored_bounds_is_the_bound_at_that_multiple(r2_mediators, r2_outcome, k):
    partial = pd.DataFrame({"r2_mediators": [r2_mediators], "r2_outcome": [r2_outcome]})
    once = formal_bounds(partial, 1)
    expected = np.where(once < MOST, formal_bounds(partial, k), MOST)
    np.testing.assert_allclose(multiplied(once, k), expected, atol=1e-9)


def test_a_dose_and_the_levels_of_matched_sets_are_adjusted_for():
    rng, n = np.random.default_rng(0), 4000
    common, sets = rng.normal(size=n // 2).repeat(2), np.arange(n) // 2
    x, m, y = 2 * common + rng.normal(size=(3, n))
    plain = Cohort(np.arange(n), np.arange(n) % 2, y, Block.of(x[:, None]), Block.of(m[:, None]))
    assert of(plain).min(axis=None) > 0.5
    assert of(replace(plain, dose=Dose(common))).max(axis=None) < 0.005
    assert of(replace(plain, matched=sets)).max(axis=None) < 0.005


def test_a_stored_run_with_the_covariates_own_r2_gives_formal_bounds():
    result = load_result(Path(__file__).parents[1] / "fixtures" / "format_1" / "run")
    own = result.yardsticks.r2_mediators
    np.testing.assert_allclose(result.yardsticks_at(1).r2_mediators, (own / (1 - own)).clip(upper=MOST))
    with pytest.raises(InputError, match="positive"):
        result.yardsticks_at(0)


def test_the_bound_at_a_multiple_is_sensemakrs():
    """By hand from `ovb_partial_r2_bound` with kd = ky = 3: r2zxj.xd is 3 · 0.04 / (0.4 · 0.8) = 0.375."""
    partial = pd.DataFrame({"r2_mediators": [0.2], "r2_outcome": [0.05]})
    assert list(formal_bounds(partial, 3).iloc[0]) == pytest.approx([0.75, 0.46285], abs=1e-5)
