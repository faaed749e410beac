import numpy as np
import pandas as pd
import pytest
from small_studies import MAIN, TRUTH, codes, fit, misses, study

from mediencoder import InputError

DOSES = {
    "normal": lambda z: z + 1,
    "skewed": lambda z: np.exp(0.6 * z),
    "heaped": lambda z: z.clip(0),
    "three": lambda z: 1.0 * np.digitize(z, [-0.5, 0.5]),
}


def responding(doses, response, n=1500):
    """The dose acts by `response`, half of it through the mediator."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    dose = DOSES[doses](0.4 * x + rng.normal(size=n))
    mediator = response(dose) / 2 + rng.normal(size=n)
    outcome = response(dose) / 2 + mediator + x + rng.normal(size=n)
    return {
        "covariates": x[:, None],
        "treatment": dose,
        "mediators": mediator[:, None],
        "outcome": outcome,
        "dose": True,
    }


@pytest.mark.parametrize("shift", [None, 0.25])
@pytest.mark.parametrize(
    ("doses", "response"), [*((name, np.positive) for name in DOSES), ("normal", np.square), ("skewed", np.log)]
)
def test_a_known_response_is_found(doses, response, shift):
    data = responding(doses, response)
    change = np.mean(response(data["treatment"] + (shift or 1e-6)) - response(data["treatment"])) / (
        1 if shift else 1e-6
    )
    table = fit(data | {"shift": shift}).effects.loc[MAIN]
    assert misses(table, change * np.array([0.5, 0.5, 1])).max() < 3
    assert table.std_error.max() < 0.15 * change


def test_a_jump_at_a_heap_is_no_slope():
    assert misses(fit(responding("heaped", lambda a: a + (a > 0))).effects.loc[MAIN], [0.5, 0.5, 1]).max() < 3


def test_the_slope_is_the_average_one_and_not_that_of_a_line():
    data = responding("skewed", np.log, n=4000)
    line = np.polyfit(data["treatment"], np.log(data["treatment"]), 1)[0]
    assert fit(data).effects.ci_low["total"] > line + 0.2


@pytest.mark.parametrize("features", [(), ("binary",), ("survival",), ("matched", "layers")])
def test_a_dose_s_units_only_scale_the_slopes_and_leave_a_shift(features):
    data, columns = study("dose", *features), ["estimate", "std_error"]
    other = data | {"treatment": 1000 * data["treatment"] + 50}
    plain, scaled = (fit(each).effects.loc[MAIN, columns].to_numpy() for each in (data, other))
    assert 1000 * scaled == pytest.approx(plain, rel=1e-4)
    plain, scaled = (fit(each | {"shift": by}).effects.to_numpy() for each, by in ((data, 0.3), (other, 300)))
    assert scaled == pytest.approx(plain, rel=1e-4)


def test_the_fitted_response_follows_the_true_one():
    curve = fit(responding("normal", np.square)).diagnostics["dose_response"]
    assert np.mean((curve.ci_low < curve.index**2) & (curve.index**2 < curve.ci_high)) > 0.7
    assert (np.abs(curve.estimate - curve.index**2) < 2 * (curve.ci_high - curve.estimate)).all()
    assert np.abs(curve.estimate - curve.index**2).max() < 0.6


def test_a_mediator_that_nearly_determines_the_dose_is_poor_overlap():
    data = responding("normal", np.positive, n=400)
    assert codes(fit(data)) == []
    assert "poor_overlap" in codes(fit(data | {"mediators": data["mediators"] + 8 * data["treatment"][:, None]}))


def test_only_a_shift_has_ratio_scales():
    data = study("dose", "binary")
    with pytest.raises(InputError, match="shift"):
        fit(data).effects_on("risk_ratio")
    ratios = fit(data | {"shift": 0.5}).effects_on("risk_ratio").estimate
    assert ratios["total"] == pytest.approx(ratios["direct"] * ratios["indirect"])
    assert ratios["total"] > 1


@pytest.mark.parametrize("feature", ["dose", "matched"])
@pytest.mark.parametrize("settings", [{"recipe": "paper"}, {"calibration": {"enabled": False}}])
def test_settings_that_cannot_answer_are_refused(feature, settings):
    with pytest.raises(InputError, match="estimator: balancing"):
        fit(study(feature), **settings)


def test_a_small_shift_is_as_precise_as_the_slope():
    data = study("dose", n=400)
    data["treatment"] = 2000 + 500 * data["treatment"]
    slope, shift = (fit(data | extra).effects.loc[MAIN, "std_error"] for extra in ({}, {"shift": 1}))
    assert (shift / slope).between(0.85, 1.15).all()


def test_doses_that_differ_by_site_are_no_lack_of_overlap():
    data, site = study("dose", n=500), pd.Series(np.arange(500) % 2)
    data["treatment"] += 6 * site
    result = fit(data | {"covariates": data["covariates"].assign(site=site)})
    assert "poor_overlap" not in codes(result)
    assert misses(result.effects.loc[MAIN], TRUTH).max() < 3
