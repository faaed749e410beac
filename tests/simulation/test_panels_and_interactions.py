"""The columns that an analyst sees have what each design is named for."""

import numpy as np
import pytest

from mediencoder import simulate


def slopes(outcome, *regressors):
    return np.linalg.lstsq(np.column_stack([*regressors, np.ones(len(outcome))]), outcome, rcond=None)[0]


def scores(block, count):
    centred = block - block.mean(0)
    return centred @ np.linalg.eigh(centred.T @ centred)[1][:, -count:]


def drawn(design, **options):
    sample = simulate(design, **options)
    return sample.truth, *(sample.data[name] for name in ("covariates", "treatment", "mediators", "outcome"))


def test_the_scores_of_the_protein_panel_lose_an_eighth_of_the_indirect_effect():
    truth, x, a, m, y = drawn("protein_panel", n=50_000)
    total, direct = slopes(y, a, x)[0], slopes(y, a, x, scores(m, 6))[0]
    assert [truth["indirect"], truth["direct"]] == pytest.approx([6 * 0.4 * 0.35, 0.3])
    assert total == pytest.approx(truth["total"], abs=0.04)
    assert (total - direct) / truth["indirect"] == pytest.approx(92 / 6 / (92 / 6 + 1.5**2), abs=0.04)


def test_the_scores_of_noisy_items_leave_confounding():
    truth, x, a, m, y = drawn("noisy_items", n=50_000, q=3)
    assert truth["direct"] == pytest.approx(0.3)
    assert 0.07 < slopes(y, a, m, scores(x, 4))[0] - 0.3 < 0.17


def test_only_carriers_have_an_indirect_effect():
    truth, x, a, m, y = drawn("carriers", n=50_000, q=3)
    assert truth["indirect"] == pytest.approx(3 * 0.8 * 0.6 / 2)
    for carrier in (0, 1):
        own = x[:, 0] == carrier
        indirect = slopes(y[own], a[own], x[own, 1:])[0] - slopes(y[own], a[own], x[own, 1:], m[own])[0]
        assert indirect == pytest.approx(2 * carrier * truth["indirect"], abs=0.05)


def test_the_slopes_are_opposite_in_the_two_arms():
    truth, x, a, m, y = drawn("opposite_arms", n=50_000, q=3)
    control, treated = (slopes(y[a == arm], m[a == arm], x[a == arm])[:3] for arm in (0, 1))
    assert treated == pytest.approx(-control, abs=0.03)
    assert [truth["indirect"], slopes(m, a, x)[0] @ treated] == pytest.approx([0.75, 0.75], abs=0.03)


def test_expression_has_many_factors_of_falling_size():
    variances = scores(drawn("expression", n=1500, q=400)[3], 30).var(0)[::-1]
    assert variances[[0, 9, 29]] == pytest.approx(1 + 400 / 5.187 / np.array([1, 10, 30]), rel=0.25)


def test_the_heaped_dose_is_zero_for_two_fifths():
    assert (drawn("heaped_dose", n=20_000, q=4)[2] == 0).mean() == pytest.approx(0.4, abs=0.02)
