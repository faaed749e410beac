import re

import numpy as np
import pytest
from scipy.special import expit
from small_studies import codes, fit, study


def with_treated(data, count):
    return data | {"treatment": 1 * (np.arange(len(data["outcome"])) < count)}


def test_a_small_arm_is_counted_in_subjects_or_else_in_clusters():
    data = study(n=400)
    assert "small_arm" in codes(fit(with_treated(data, 20)))
    assert "small_arm" not in codes(fit(with_treated(data, 100)))
    clustered = data | {"clusters": np.arange(400) // 10}
    (warning,) = (each for each in fit(with_treated(clustered, 50)).warnings if each.code == "small_arm")
    assert "5 clusters" in warning.message
    assert "small_arm" not in codes(fit(with_treated(clustered, 200)))


def test_degrees_of_freedom_follow_the_smaller_arm():
    data = study(n=400)
    assert fit(with_treated(data, 20))._estimates.dof < 30
    assert fit(with_treated(data, 50) | {"clusters": np.arange(400) // 10})._estimates.dof < 8


def wide(block, acting, size, seed, n=400):
    """So many of a thousand columns are linked with both treatment and outcome."""
    rng = np.random.default_rng(seed)
    columns, narrow = rng.normal(size=(n, 1000)), rng.normal(size=(n, 1))
    arm = 1 * (rng.random(n) < expit(narrow[:, 0] / 2))
    columns[:, :acting] += 2 * size * arm[:, None]
    outcome = size * columns[:, :acting].sum(1) + rng.normal(size=n)
    return {
        "covariates": narrow,
        "mediators": narrow + rng.normal(size=(n, 1)),
        "treatment": arm,
        "outcome": outcome,
    } | {block: columns}


@pytest.mark.parametrize(("block", "code"), [("mediators", "weak_mediators"), ("covariates", "weak_confounders")])
def test_faint_columns_are_warned_of_and_strong_ones_are_not(block, code):
    faint, strong = ([fit(wide(block, *columns, seed)) for seed in range(4)] for columns in ((30, 0.13), (2, 0.5)))
    warned = [result for result in faint if code in codes(result)]
    assert len(warned) >= 2
    assert sum(code in codes(result) for result in strong) <= 1
    effect = warned[0].effects.loc["indirect" if block == "mediators" else "total"]
    (message,) = (each.message for each in warned[0].warnings if each.code == code)
    row = warned[0].diagnostics["weak_columns"].loc[block]
    assert re.search(r"anywhere from \S+ to \S+", message)
    assert row.high > effect.ci_high if block == "mediators" else row.low < effect.ci_low


def test_a_retired_key_is_accepted_with_a_warning_and_changes_nothing():
    plain, retired = fit(study()), fit(study(), calibration={"tempering": 0.5})
    assert set(codes(retired)) - set(codes(plain)) == {"retired_key"}
    assert retired.effects.equals(plain.effects)
