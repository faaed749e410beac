import itertools

import numpy as np
import pandas as pd
import pytest
from small_studies import HORIZON, MAIN, TRUTH, codes, fit, misses, settings_for, study

from mediencoder.cohort.roles.combinations import FEATURES, REFUSED
from mediencoder.config.recipes import merged

PAIRS = [pair for pair in itertools.combinations(FEATURES, 2) if pair not in REFUSED and pair[::-1] not in REFUSED]


def main_effects(result):
    """Those of the first arm that is compared."""
    return result.effects.iloc[:3]


def assert_whole(result):
    indirect, direct, total = main_effects(result).estimate
    assert indirect + direct == pytest.approx(total)
    assert np.isfinite(main_effects(result).to_numpy()).all()
    assert (main_effects(result).std_error > 0).all()
    assert "indirect" in str(result)
    if result.layers is not None:
        assert result.layers.estimate.iloc[:: len(result.about["levels"]) - 1].sum() == pytest.approx(indirect)


@pytest.mark.parametrize("pair", PAIRS, ids="+".join)
def test_every_meaningful_pair_is_fitted(pair):
    result = fit(study(*pair, n=600), **settings_for(*pair))
    assert_whole(result)
    assert (result.subgroups is not None) == ("subgroups" in pair)
    assert (result.about["imputations"] > 1) == any("imputations" in name for name in pair)
    if {"survival", "prevalence"} & set(pair):
        assert main_effects(result).estimate.iloc[0] > 0
    else:
        assert misses(main_effects(result), TRUTH).max() < 3.5
        assert main_effects(result).std_error.max() < 0.3


@pytest.mark.parametrize("question", ["binary", "dose", "survival", "matched"])
def test_awkward_blocks_are_fitted(question):
    data = study(question)
    first, upper = data["mediators"].first0, data["treatment"] > 0
    for mediators in (first > 0, pd.DataFrame({"m": first, "twin": 2 * first, "flat_in_an_arm": first**2 * upper})):
        assert_whole(fit(data | {"covariates": None, "mediators": 1 * mediators}))


@pytest.mark.parametrize("features", [(), ("dose", "survival"), ("layers",)])
@pytest.mark.parametrize("width", [2, 100])
def test_thirty_subjects_are_fitted_with_a_warning(features, width):
    result = fit(study(*features, n=32, width=width))
    assert_whole(result)
    assert {"small_sample", "small_arm"} <= set(codes(result))


def test_an_outcome_without_noise_gives_the_exact_effects():
    data = study()
    result = fit(data | {"outcome": data["covariates"].x2 + 2 * data["treatment"]})
    assert list(result.effects.estimate[MAIN]) == pytest.approx([0, 2, 2], abs=1e-3)


@pytest.mark.parametrize("when", [0, 0.5, HORIZON])
def test_events_that_are_all_tied_count_as_a_binary_outcome(when):
    data = study("binary")
    tied = fit(data | {"time": np.where(data["outcome"], when, 2 * HORIZON), "horizon": HORIZON})
    assert tied.effects.to_numpy() == pytest.approx(fit(data).effects.to_numpy())


@pytest.mark.parametrize("features", [("arms", "survival"), ("layers", "weighted_outcomes")], ids="+".join)
@pytest.mark.parametrize(
    "settings",
    [
        {"recipe": "paper"},
        {"folds": {"scheme": "pooled"}},
        {"nuisance": {"linear": False}},
        {"nuisance": {"ensemble": 1}},
        {"spectral": {"enabled": False}},
        {"calibration": {"enabled": False}},
    ],
    ids=str,
)
def test_other_settings_answer_them_too(brief, features, settings):
    coupled = merged(brief, {"representation": {"method": "coupled"}})
    assert_whole(fit(study(*features, width=60), **merged(coupled, settings), **settings_for(*features)))


def test_a_set_s_own_level_changes_no_effect():
    data = study("matched")
    level = 10 * np.random.default_rng(1).normal(size=40)[data["matched"]]
    plain, moved = (fit(data | {"outcome": data["outcome"] + by}).effects.loc[MAIN] for by in (0, level))
    assert misses(moved, plain.estimate).max() < 0.3
    assert moved.std_error.to_numpy() == pytest.approx(plain.std_error.to_numpy(), rel=0.15)


def test_sets_remove_the_confounding_that_clusters_leave():
    data = study("dose", "matched", n=600)
    assert codes(fit(data)) == ["within_sets"]
    assert misses(fit(data | {"matched": None, "clusters": data["matched"]}).effects.loc[MAIN], TRUTH).max() > 5
