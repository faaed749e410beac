from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mediencoder.cohort.cohort import Cohort, Dose
from mediencoder.cohort.matrix.block import Block
from mediencoder.inference.screen import q_values, screen


def draw(seed, n=400, q=120, arms=2):
    """Columns 0 and 1 mediate, 2 to 21 follow treatment alone, and 22 to 24 move the outcome alone."""
    rng = np.random.default_rng(seed)
    x, factors, a = rng.normal(size=(n, 2)), rng.normal(size=(n, 2)), rng.integers(arms, size=n)
    own = rng.normal(size=(n, q))
    own[:, :22] += 0.8 * (a == arms - 1)[:, None]
    m = own + factors @ rng.normal(size=(2, q)) + x[:, :1]
    y = own[:, [0, 1, 22, 23, 24]].sum(1) + factors[:, 0] + x[:, 0] + a + rng.normal(size=n)
    return Cohort(np.arange(n), a, y, Block.of(x), Block.of(m), levels=tuple("abc"[:arms])), factors


def run(cohort, factors):
    return screen(cohort, cohort.covariates.columns().astype(float), factors, np.nan_to_num(cohort.outcome))


def named(table):
    return set(table.index[table.q_value < 0.05])


def test_links_of_a_narrow_block_are_weighted_least_squares_coefficients():
    cohort, _ = draw(0, q=30)
    weights = np.random.default_rng(1).uniform(0.2, 1.8, cohort.n)
    table = run(replace(cohort, weights=weights / weights.mean()), None)
    m, root = cohort.mediators.columns().astype(float), np.sqrt(weights)[:, None]
    m /= np.sqrt(np.diag(np.cov(m.T, aweights=weights, ddof=0)))
    base = np.column_stack([cohort.treatment, np.ones(cohort.n), cohort.covariates.columns()])
    assert table.treatment_link.to_numpy() == pytest.approx(
        np.linalg.lstsq(base * root, m * root, None)[0][0], abs=1e-4
    )
    slopes = np.linalg.lstsq(np.hstack([m, base]) * root, cohort.outcome * root[:, 0], None)[0][:30]
    assert table.outcome_link.to_numpy() == pytest.approx(slopes, abs=1e-4)


def test_p_values_hold_under_each_kind_of_null():
    tables = [run(*draw(seed)) for seed in range(30)]
    rejected = np.array([table.p_value < 0.05 for table in tables])
    assert rejected[:, :2].all()
    assert rejected[:, 2:22].mean() < 0.07
    assert rejected[:, 22:25].mean() < 0.1
    assert rejected[:, 25:].mean() < 0.01
    assert np.mean([len(named(table) - {0, 1}) / len(named(table)) for table in tables]) < 0.08


def test_several_arms_have_a_link_each():
    table = run(*draw(0, n=600, arms=3))
    assert named(table) == {0, 1}
    assert table["own_treatment_link[c]"][:22].mean() > 0.3 > 0.1 > abs(table["own_treatment_link[b]"][:22].mean())


def test_copies_of_a_subject_in_one_cluster_add_no_evidence():
    cohort, factors = draw(0)
    rows = np.repeat(np.arange(cohort.n), 4)
    alone, clustered = run(cohort, factors), run(replace(cohort.take(rows), clusters=rows), factors[rows])
    assert np.abs(clustered.p_value - alone.p_value).max() < 0.05
    assert named(clustered) == {0, 1} != named(run(cohort.take(rows), factors[rows]))


def test_slabs_do_not_change_the_answer(monkeypatch):
    cohort, factors = draw(0, q=300)
    whole = run(cohort, factors)
    monkeypatch.setattr(Block, "slabs", lambda _: (slice(start, start + 60) for start in range(0, 300, 60)))
    pd.testing.assert_frame_equal(run(cohort, factors), whole, atol=1e-4)


def test_copied_columns_and_missing_outcomes_leave_no_gap():
    cohort, _ = draw(0, q=30)
    m = np.column_stack([cohort.mediators.columns(), cohort.mediators.columns()[:, 5], cohort.treatment])
    outcome = np.where(np.arange(cohort.n) % 7 == 0, np.nan, cohort.outcome)
    table = run(replace(cohort, mediators=Block.of(m), outcome=outcome), None)
    assert np.isfinite(table.to_numpy()).all()
    assert list(table.p_value[[5, 30, 31]]) == [1, 1, 1]


@given(st.lists(st.tuples(st.floats(0, 1), st.floats(0, 1)), min_size=1, max_size=20))
def test_q_values_match_the_longhand_definition(pairs):
    rates = {
        max(p): max(p) * sum(min(o) <= max(p) for o in pairs) / sum(max(o) <= max(p) for o in pairs) for p in pairs
    }
    expected = [min(1, *(rate for threshold, rate in rates.items() if threshold >= max(p))) for p in pairs]
    assert q_values(*np.transpose(pairs)) == pytest.approx(expected)


def test_a_dose_has_a_link_per_sd_and_its_curve_names_no_idle_column():
    rng, n = np.random.default_rng(0), 2000
    dose = rng.gamma(2, 5, n)
    z = (dose - dose.mean()) / dose.std()
    m = rng.normal(size=(n, 4)) + np.column_stack([z, z**2 / 2, 0 * z, 0 * z])
    halves, y = (z > 0).astype(int), m[:, 0] + z**2 + rng.normal(size=n)
    table = run(Cohort(np.arange(n), halves, y, Block.of(np.empty((n, 0))), Block.of(m), dose=Dose(dose)), None)
    assert table.treatment_link.to_numpy() == pytest.approx(np.polyfit(z, m / m.std(axis=0), 1)[0], abs=1e-4)
    assert named(table) == {0}


def in_pairs(seed, q, n=200):
    """Each pair's level moves treatment, every column and the outcome. Only column 0 mediates."""
    rng, sets = np.random.default_rng(seed), np.arange(n) // 2
    level = rng.normal(size=n // 2)[sets]
    a = (level + rng.normal(size=n) > 0).astype(int)
    m = rng.normal(size=(n, q)) + 2 * level[:, None]
    m[:, 0] += 2 * a
    y = m[:, 0] + 3 * level + rng.normal(size=n)
    return Cohort(np.arange(n), a, y, Block.of(level[:, None] > 0), Block.of(m), clusters=sets, matched=sets)


def test_links_in_matched_sets_are_those_of_a_regression_with_a_term_per_set():
    cohort = in_pairs(0, 5)
    table, m = run(cohort, None), cohort.mediators.columns().astype(float)
    base, m = np.column_stack([cohort.treatment, np.eye(100)[cohort.matched]]), m / m.std(axis=0)
    assert table.treatment_link.to_numpy() == pytest.approx(np.linalg.lstsq(base, m, None)[0][0], abs=1e-4)
    slopes = np.linalg.lstsq(np.hstack([m, base]), cohort.outcome, None)[0][:5]
    assert table.outcome_link.to_numpy() == pytest.approx(slopes, abs=1e-4)


def test_p_values_in_matched_sets_are_neither_too_small_nor_too_large():
    table = pd.concat([run(in_pairs(seed, 200), np.empty((200, 0))) for seed in range(15)])
    assert (table.q_value[0] < 0.05).mean() > 0.8
    for column in ("treatment_p", "outcome_p"):
        assert 0.025 < (table[column].drop(0) < 0.05).mean() < 0.06


def test_each_column_is_named_by_its_layer():
    cohort, factors = draw(0, q=30)
    layers = {"genes": cohort.mediators.part(slice(10)), "lipids": cohort.mediators.part(slice(10, 30))}
    table = run(replace(cohort, layers=layers), factors)
    assert list(table.pop("layer")) == ["genes"] * 10 + ["lipids"] * 20
    pd.testing.assert_frame_equal(table, run(cohort, factors))
