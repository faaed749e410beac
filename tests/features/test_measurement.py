"""The correction for measurement error, against regression calibration and known truths."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_studies import MAIN, fit, misses

from mediencoder import simulate
from mediencoder.config.estimator import Calibration
from mediencoder.features.design_matrix import DesignMatrix
from mediencoder.features.terms import terms_of
from mediencoder.nuisance.ridge import Ridge
from mediencoder.questions.question import World
from mediencoder.questions.rows import Rows
from mediencoder.report.methods_of_fit import regressions


@given(st.integers(0, 10_000))
def test_the_corrected_ridge_is_least_squares_on_calibrated_features(seed):
    n, rng = 400, np.random.default_rng(seed)
    a = 1.0 * (rng.random((n, 1)) < 0.5)
    x, y, none = a + rng.normal(size=(n, 3)), rng.normal(size=n), np.empty((n, 0))
    (term,) = terms_of(("x", x), linear=True)
    noise = rng.normal(size=(n, 3)) * [0.1, 0.15, 0.2]
    noise -= noise.mean(0)
    design = DesignMatrix([[replace(term, noise=noise)]], World(a, none), Rows(np.ones(n)))
    ridge = Ridge(design, design.depth == 0, y, Calibration(penalty=1e-9)).corrected(design.noise(True))

    known = np.column_stack([np.ones(n), a])
    left = term.values - known @ np.linalg.lstsq(known, term.values)[0]
    calibrated = term.values - left @ np.linalg.solve(left.T @ left, noise.T @ noise)
    expected = np.linalg.lstsq(np.hstack([known, calibrated]), y)[0][1:]
    assert ridge.fit(y).coefficients == pytest.approx(expected, abs=1e-5)
    assert design.noise(False) is None


@pytest.mark.parametrize(
    ("design", "block", "effect"), [("protein_panel", "mediators", "indirect"), ("noisy_items", "covariates", "direct")]
)
def test_a_noisy_panel_s_effects_are_those_through_its_factors(design, block, effect):
    sample = simulate(design, n=16_000)
    corrected, ignored = (fit(sample.data, measurement_error=key) for key in ("correct", "ignore"))
    assert misses(corrected.effects.loc[MAIN], [sample.truth[name] for name in MAIN]).max() < 3
    assert misses(ignored.effects.loc[[effect]], corrected.effects.loc[effect, "estimate"]) > 3
    said = [" ".join(regressions(result)) for result in (corrected, ignored)]
    assert ["corrected by regression calibration" in text for text in said] == [True, False]
    row = corrected.diagnostics["reliability"].loc[block]
    assert row[f"uncorrected_{effect}"] == pytest.approx(ignored.effects.loc[effect, "estimate"])


def test_reliability_is_the_share_of_signal_in_a_score():
    rng = np.random.default_rng(0)
    factor, a = rng.normal(size=(4000, 1)), np.arange(4000) % 2
    mediators = factor * rng.choice([-1, 1], 60) + 3 * rng.normal(size=(4000, 60))
    table = fit(
        {"treatment": a, "mediators": mediators, "outcome": rng.normal(size=4000)}, spectral={"components": 1}
    ).diagnostics["reliability"]
    assert table.loc["mediators", "reliability"] == pytest.approx(60 / (60 + 9), abs=0.015)
    assert np.isnan(table.loc["covariates", "reliability"])
