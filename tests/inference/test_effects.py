import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mediencoder.errors import InputError
from mediencoder.inference.bootstrap import bootstrap_table
from mediencoder.inference.effects import as_risks, effects_table, main_rows
from mediencoder.inference.estimates import Estimates
from mediencoder.inference.ratios import e_values, ratio_table

TWO, THREE = ("no", "yes"), ("none", "low", "high")


def estimates(theta, sd=0.1, dof=np.inf):
    """θ in the order 00, 11, 10, 01, with independent errors."""
    size = len(theta)
    return Estimates(np.array(theta, float), np.eye(size) * sd**2, np.zeros((size, size)), dof)


def test_effects_are_the_longhand_differences_with_both_sources_of_error():
    table = effects_table(Estimates(np.array([1.0, 7, 3, 2]), np.eye(4) * 0.3, np.eye(4) * 0.2, np.inf), TWO, 0.95)
    assert table.estimate.to_dict() == pytest.approx(
        {"indirect": 4, "direct": 2, "total": 6, "indirect_control": 1, "direct_treated": 5}
        | {"proportion_mediated": 2 / 3, "theta_11": 7, "theta_10": 3, "theta_01": 2, "theta_00": 1}
    )
    assert list(table.loc["direct"]) == pytest.approx([2, 1, 2 - 1.959964, 2 + 1.959964, 0.0455003], rel=1e-5)


def test_clusters_give_t_intervals():
    row = effects_table(estimates([0, 1, 0.5, 0.5], dof=9), TWO, 0.9).loc["total"]
    assert (row.ci_low, row.ci_high) == pytest.approx(stats.t.interval(0.9, 9, 1, row.std_error))
    assert row.p_value == pytest.approx(2 * stats.t.sf(1 / row.std_error, 9))


@given(st.lists(st.floats(-5, 5).map(lambda value: round(value, 3)), min_size=4, max_size=4))
def test_fieller_limits_are_where_the_test_of_that_proportion_just_rejects(theta):
    table = effects_table(estimates(theta), TWO, 0.95)
    row = table.loc["proportion_mediated"]
    if table.p_value["total"] >= 0.05:
        assert (row.ci_low, row.ci_high) == (-np.inf, np.inf)
        return
    for share in (row.ci_low, row.ci_high):
        contrast = np.array([0, 1, -1, 0]) - share * np.array([-1, 1, 0, 0])
        assert abs(contrast @ theta) / (0.1 * np.linalg.norm(contrast)) == pytest.approx(1.959964, rel=1e-4)


def test_simultaneous_intervals_hold_all_effects_at_once_where_single_ones_do_not():
    table = effects_table(estimates(np.zeros(7)), THREE, 0.95).loc[main_rows(THREE)]
    t = np.random.default_rng(5).normal(0, 0.1, (7, 20_000))
    draws = np.array([t[1] - t[2], t[2] - t[0], t[1] - t[0], t[4] - t[5], t[5] - t[0], t[4] - t[0]]).T
    assert (np.abs(draws) < table.simultaneous_high.to_numpy()).all(1).mean() == pytest.approx(0.95, abs=0.007)
    assert (np.abs(draws) < table.ci_high.to_numpy()).all(1).mean() < 0.85


@given(st.lists(st.floats(-0.2, 1.2), min_size=4, max_size=4))
def test_risks_stay_in_range_and_ratios_multiply(theta):
    risks = as_risks(estimates(theta, sd=0.02), n=100)
    table = effects_table(risks, TWO, 0.95, binary=True)
    assert table.filter(like="theta", axis=0)[["estimate", "ci_low", "ci_high"]].stack().between(0, 1).all()
    for scale in ("risk_ratio", "odds_ratio"):
        ratio = ratio_table(risks, TWO, 0.95, scale).estimate
        assert ratio["total"] == pytest.approx(ratio["direct"] * ratio["indirect"])


def test_ratios_match_the_textbook_two_by_two_formulas():
    theta = np.array([15, 30, 20, 20]) / 100
    binomial = Estimates(theta, np.diag(theta * (1 - theta) / 100), np.zeros((4, 4)), np.inf)
    risk, odds = (ratio_table(binomial, TWO, 0.95, scale).loc["total"] for scale in ("risk_ratio", "odds_ratio"))
    assert (risk.ci_low, risk.ci_high) == pytest.approx(
        stats.contingency.relative_risk(30, 100, 15, 100).confidence_interval()
    )
    assert odds.estimate == pytest.approx(30 * 85 / (70 * 15))
    assert odds.std_error == pytest.approx(np.sqrt(1 / 30 + 1 / 70 + 1 / 15 + 1 / 85))


def test_a_confounder_as_strong_as_the_e_value_has_a_bias_factor_equal_to_the_ratio():
    ratios = ratio_table(estimates([0.2, 0.5, 0.52, 0.1], sd=0.02), TWO, 0.95, "risk_ratio")
    values = e_values(ratios)
    factor = values**2 / (2 * values - 1)
    assert list(factor.loc["total"]) == pytest.approx([2.5, ratios.ci_low["total"]])
    assert list(factor.loc["indirect_control"]) == pytest.approx([2, 1 / ratios.ci_high["indirect_control"]])
    assert values.e_value_ci["indirect"] == 1


def test_a_ratio_of_means_that_are_not_positive_is_refused():
    with pytest.raises(InputError, match="positive"):
        ratio_table(estimates([-1, 1, 1, 1]), TWO, 0.95, "mean_ratio")


def test_bootstrap_counts_failures_and_takes_quantiles_of_the_rest():
    thetas = np.zeros((103, 4))
    thetas[:, 1] = [*range(1, 102), np.nan, np.nan]
    row = bootstrap_table(thetas, TWO, 0.9).loc["indirect"]
    assert list(row[["mean", "ci_low", "ci_high", "resamples", "failures"]]) == pytest.approx([51, 6, 96, 101, 2])
