import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_studies import MAIN, fit, study

from mediencoder.inference.estimates import Estimates, pool


def rubin(estimates, variances, complete):
    """The pooled estimate and variance, the share due to missing values, and Barnard and Rubin's degrees of freedom."""
    m, between = len(estimates), np.var(estimates, ddof=1, axis=0)
    total = np.mean(variances, axis=0) + (1 + 1 / m) * between
    share = (1 + 1 / m) * between / total
    old, observed = (m - 1) / share**2, (complete + 1) / (complete + 3) * complete * (1 - share)
    return np.mean(estimates, axis=0), total, share, old * observed / (old + observed)


@given(st.integers(0, 10_000), st.integers(3, 8), st.sampled_from([40, 500, np.inf]))
def test_pooling_is_rubin_s_with_the_fewest_degrees_of_freedom_of_any_effect(seed, m, dof):
    rng, effects = np.random.default_rng(seed), np.array([[0, 1, -1, 0], [-1, 0, 1, 0]])
    thetas, roots = rng.normal(0, 0.5, (m, 4)), rng.normal(size=(m, 4, 9))
    copies = [Estimates(t, r @ r.T, 0.1 * np.eye(4), dof) for t, r in zip(thetas, roots, strict=True)]
    variances = [np.diag(effects @ copy.covariance @ effects.T) for copy in copies]
    (estimate, variance, _, dofs), pooled = rubin(thetas @ effects.T, variances, min(dof, 1e9)), pool(copies, effects)
    assert effects @ pooled.theta == pytest.approx(estimate)
    assert np.diag(effects @ pooled.covariance @ effects.T) == pytest.approx(variance)
    assert pooled.dof == pytest.approx(dofs.min())


def copy_of(stack, number):
    rows = stack["imputations"] == number
    return {
        name: value if np.isscalar(value) else value[rows] for name, value in stack.items() if name != "imputations"
    }


@pytest.mark.parametrize("features", [(), ("dose",), ("survival", "clusters"), ("matched",)])
def test_a_stack_gives_the_pooled_results_of_its_copies(features):
    stack = study("stacked_imputations", *features)
    result, tables = fit(stack), [fit(copy_of(stack, number)).effects.loc[MAIN] for number in (1, 2)]
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate, variance, share, _ = rubin([t.estimate for t in tables], [t.std_error**2 for t in tables], 100)
    assert result.effects.estimate[MAIN].to_numpy() == pytest.approx(estimate, abs=1e-4)
    assert result.effects.std_error[MAIN].to_numpy() == pytest.approx(variance**0.5, abs=1e-4)
    assert result.diagnostics["missing_information"].fraction.to_numpy() == pytest.approx(share, abs=1e-3)


def test_equal_copies_give_the_result_of_one(brief):
    data, settings = study(width=40), brief | {"representation": brief["representation"] | {"method": "coupled"}}
    stack = {name: pd.concat([values] * 3) for name, values in data.items()} | {
        "imputations": np.repeat([1, 2, 3], 160)
    }
    one, three = (fit(each, **settings).effects[["estimate", "std_error"]].to_numpy() for each in (data, stack))
    assert three == pytest.approx(one, abs=1e-3)


def test_a_mediator_that_is_often_missing_keeps_its_effect_and_widens_its_interval():
    data = study(n=1500)
    gaps = data["mediators"].assign(second0=data["mediators"].second0.mask(data["outcome"].rank() % 4 == 0))
    complete, result = fit(data).effects.loc["indirect"], fit(data | {"mediators": gaps})
    assert result.about["imputations"] > 1
    assert result.effects.estimate["indirect"] == pytest.approx(complete.estimate, abs=complete.std_error)
    assert 0 < result.diagnostics["missing_information"].fraction["indirect"] < 0.5
