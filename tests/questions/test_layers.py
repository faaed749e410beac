import numpy as np
import pytest
from scipy.special import expit
from small_studies import MAIN, SHARES, fit, misses, settings_for, study


@pytest.mark.parametrize("features", [(), ("dose",), ("matched",), ("own_imputations",), ("weighted_outcomes",)])
def test_each_layer_gets_its_true_share(features):
    result = fit(study("layers", *features, n=1500), **settings_for(*features))
    assert list(result.layers.index) == list(SHARES)
    assert misses(result.layers, list(SHARES.values())).max() < 3
    assert result.layers.std_error.max() < 0.08


def test_outcomes_that_go_missing_by_a_later_layer_leave_the_shares():
    data = study("layers", n=4000)
    own = data["layers"]["second"].second0 - 0.5 * data["layers"]["first"].first0
    gone = np.random.default_rng(1).random(4000) < expit(1.5 * own * data["treatment"] - 1.5)
    result = fit(data | {"outcome": data["outcome"].mask(gone)}, missing={"outcome": "weight"})
    assert misses(result.layers, list(SHARES.values())).max() < 3


def test_one_layer_gives_the_plain_result():
    data = study(width=40)
    plain, layered = fit(data), fit(data | {"mediators": None, "layers": {"all": data["mediators"]}})
    assert layered.effects.to_numpy() == pytest.approx(plain.effects.to_numpy())
    assert list(layered.layers.loc["all"]) == pytest.approx(list(plain.effects.loc["indirect"]))


def test_the_order_divides_the_indirect_effect_and_hardly_changes_it():
    data = study("layers", n=1500)
    forward, backward = fit(data), fit(data | {"layers": dict(reversed(data["layers"].items()))})
    assert misses(backward.effects.loc[MAIN], forward.effects.estimate[MAIN]).max() < 0.3
    assert backward.layers.ci_low["second"] > forward.layers.ci_high["second"]


def test_a_layer_that_only_echoes_an_earlier_one_gets_nothing():
    data, rng = study("layers", n=1500), np.random.default_rng(1)
    echo = data["layers"]["second"].add_prefix("echo_") + rng.normal(size=(1500, 2))
    shares = fit(data | {"layers": data["layers"] | {"echo": echo}}).layers
    assert abs(shares.estimate["echo"]) < 0.02


def test_lone_columns_of_wide_layers_are_found_and_named_by_layer():
    result = fit(study("layers", n=800, width=200))
    assert misses(result.layers, list(SHARES.values())).max() < 3
    assert {"first0", "second0"} <= set(result.about["single_columns"]["mediators"])
    assert result.mediators.query("q_value < 0.01").layer.to_dict() == {"first0": "first", "second0": "second"}
