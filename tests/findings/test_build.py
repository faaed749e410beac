from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score
from small_studies import codes

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.errors import FitError, InputError
from mediencoder.findings.build import build_result
from mediencoder.fitted.fit import pooled
from mediencoder.result import as_result


def made_up(n=600, shift=0.5, steer=0.5, hidden=(0, 0), seed=0):
    """One mediator with an indirect effect of `shift`, and a hidden confounder with those two coefficients."""
    rng = np.random.default_rng(seed)
    x, u = rng.normal(size=(n, 2)), rng.normal(size=n)
    a = (rng.random(n) < expit(steer * x[:, 0])).astype(int)
    m = shift * a + 0.5 * x[:, 1] + hidden[0] * u + rng.normal(size=n)
    y = m + 0.5 * a + x[:, 1] + hidden[1] * u + rng.normal(size=n)
    return Cohort(np.arange(n).astype(str), a, y, Block.of(x, ["steers", "confounds"]), Block.of(m[:, None], ["m"]))


def moved(fit, *gaps, keep=1):
    """The fit with a split for each gap, by which its scores are moved."""
    (split,) = fit.splits
    splits = [replace(split, scored=replace(split.scored, scores=keep * split.scored.scores + gap)) for gap in gaps]
    return replace(fit, imputations=[splits], estimates=pooled([splits], fit.cohorts, lambda each: each.scored))


def test_a_sound_study_raises_no_warning(analysed):
    result = analysed(made_up())
    assert codes(result) == []
    assert np.isfinite(result.effects.to_numpy()).all()
    assert result.scores["theta_10"].mean() == pytest.approx(result.effects.estimate["theta_10"])


@pytest.mark.parametrize(("change", "total"), [({"shift": 4}, "is not affected"), ({"steer": 6}, "the total too")])
def test_poor_overlap_comes_above_the_numbers_and_says_which_effects_suffer(analysed, change, total):
    result = analysed(made_up(**change))
    assert codes(result)[0] == "poor_overlap"
    assert total in result.warnings[0].message
    for text in (str(result), result._repr_html_()):
        assert text.index("poor_overlap") < text.index("estimated")


def test_small_samples_few_clusters_rare_events_and_outliers_are_named(analysed):
    cohort = made_up(n=100)
    assert "small_sample" in codes(analysed(cohort))
    assert "few_clusters" in codes(analysed(replace(cohort, clusters=np.arange(100) // 4)))
    assert "few_clusters" not in codes(analysed(replace(cohort, clusters=np.arange(100) // 3)))
    assert "few_clusters" in codes(analysed(replace(cohort, clusters=np.arange(100).clip(0, 60))))
    assert "few_events" in codes(analysed(replace(cohort, outcome=(np.arange(100) < 14).astype(float))))
    result = analysed(replace(cohort, outcome=cohort.outcome + 300 * (cohort.ids == "17")))
    assert "influential_subject" in codes(result)
    assert result.diagnostics["influence"].index[0] == "17"


@pytest.mark.parametrize(("share", "expected"), [(0.28, False), (0.32, True)])
def test_unstable_split_starts_at_three_tenths_of_a_standard_error(fitted, share, expected):
    cohort, config, fit = fitted(made_up())
    gap = np.zeros(4)
    gap[1] = share / (1 - share**2) ** 0.5 * build_result(cohort, config, fit).effects.std_error["indirect"]
    assert ("unstable_split" in codes(build_result(cohort, config, moved(fit, gap, -gap)))) == expected


def test_no_effect_is_undefined_without_a_reason(fitted):
    cohort, config, fit = fitted(made_up())

    def with_theta(*theta):
        return as_result(build_result(cohort, config, moved(fit, np.array(theta), keep=0)))

    cancelled = with_theta(1.0, 1, 2, 0)
    assert codes(cancelled) == ["undefined_proportion"]
    assert "opposite signs" in " ".join(str(cancelled).split())
    with pytest.raises(FitError, match="not finite"):
        with_theta(np.nan, 1, 1, 1)


def test_diagnostics_match_longhand_formulas(fitted):
    cohort, config, fit = fitted(made_up(steer=1))
    tables, split, treated = build_result(cohort, config, fit).diagnostics, fit.splits[0], cohort.treatment == 1
    chance, weights = split.predictions.mediator_propensity[:, 1], split.scored.weights.cross[:, 2]
    assert tables["overlap"].auc["covariates and mediators", "1"] == pytest.approx(roc_auc_score(treated, chance))
    assert tables["weights"].effective_size["1", "0"] == pytest.approx(weights.sum() ** 2 / np.sum(weights**2))
    r2 = 1 - np.mean((treated - chance) ** 2) / treated.var()
    assert tables["nuisance_fit"].r2["treatment given mediators too", "1"] == pytest.approx(r2)
    x, gap = cohort.covariates.columns()[:, 0], tables["balance"].loc["covariates", "1", "steers"]
    assert gap.before == pytest.approx((x[treated].mean() - x[~treated].mean()) / x.std(), rel=1e-4)
    assert abs(gap.after) < 0.1 < gap.before


@pytest.mark.parametrize("hidden", [(0.5, 1.0), (1.0, -1.0)])
def test_the_bound_at_a_hidden_confounders_strength_holds_the_truth_and_is_nearly_sharp(analysed, hidden):
    result = analysed(made_up(n=20_000, hidden=hidden))
    r2_mediators = hidden[0] ** 2 / (hidden[0] ** 2 + 1)
    left = hidden[1] ** 2 * (1 - r2_mediators)
    naive, bound = result.effects.loc["indirect"], result.bounds(r2_mediators, left / (left + 1)).loc["indirect"]
    assert not naive.ci_low < 0.5 < naive.ci_high
    assert bound.ci_low < 0.5 < bound.ci_high
    assert min(abs(bound.low - 0.5), abs(bound.high - 0.5)) < 0.25 * abs(naive.estimate - 0.5)


def test_robustness_values_bring_the_estimate_and_its_interval_to_zero(analysed):
    result = analysed(made_up())
    point, interval = result.sensitivity.loc["indirect", ["robustness_value", "robustness_value_ci"]]
    assert result.bounds(point, point).low["indirect"] == pytest.approx(0, abs=1e-9)
    assert result.bounds(interval, interval).ci_low["indirect"] == pytest.approx(0, abs=1e-9)
    assert result.bounds(0, 0).ci_high["indirect"] == pytest.approx(result.effects.ci_high["indirect"])
    with pytest.raises(InputError, match="r2_mediators"):
        result.bounds(1, 0.1)


def test_yardsticks_are_the_partial_r2_of_a_covariates_hidden_twin(analysed):
    sticks = analysed(made_up(n=20_000, hidden=(0.5, 1))).yardsticks
    assert list(sticks.loc["confounds"]) == pytest.approx([0.25 / 1.25, 0.8 / 1.8], abs=0.02)
    assert sticks.loc["steers"].max() < 0.002


def test_the_screen_keeps_its_rate_and_power_on_sparse(analysed, simulated):
    false, power = [], []
    for seed in range(12):
        truth = simulated("sparse", seed, n=600)
        named = set(analysed(truth.cohort).mediators.query("q_value <= 0.05").index)
        false.append(len(named - truth.active) / max(len(named), 1))
        power.append(len(named & truth.active) / len(truth.active))
    assert np.mean(false) <= 0.05
    assert np.mean(power) > 0.8


def test_a_column_that_shares_nothing_is_not_mistaken_for_a_factor(analysed):
    cohort, rng = made_up(shift=1), np.random.default_rng(1)
    others = rng.normal(size=(600, 3)) @ rng.normal(size=(3, 80)) + 0.5 * rng.normal(size=(600, 80))
    table = analysed(replace(cohort, mediators=Block.of(np.hstack([cohort.mediators.source, others])))).mediators
    assert list(table.index[table.q_value < 0.05]) == [0]
    assert table.outcome_link[0] == pytest.approx(cohort.mediators.source.std(), rel=0.15)


def test_the_screen_finds_its_own_factors_without_the_spectral_step(analysed, simulated):
    cohort = simulated("sparse", n=600, q=200).cohort
    with_step, without = (analysed(cohort, spectral={"enabled": enabled}).mediators for enabled in (True, False))
    assert set(with_step.index[with_step.q_value < 0.01]) <= set(without.index[without.q_value < 0.1])


def test_array_columns_are_named_by_position_and_covariates_are_optional(analysed):
    cohort = made_up()
    result = analysed(
        replace(cohort, covariates=Block.of(np.empty((600, 0))), mediators=Block.of(cohort.mediators.source))
    )
    assert list(result.mediators.index) == [0]
    assert result.yardsticks.empty


def test_ratio_scales_are_refused_by_name_where_they_mean_nothing(analysed):
    cohort = made_up()
    result = analysed(replace(cohort, outcome=cohort.outcome - 10))
    for scale, message in (("risk_ratio", "binary"), ("mean_ratio", "positive"), ("hazard_ratio", "odds_ratio")):
        with pytest.raises(InputError, match=message):
            result.effects_on(scale)


@pytest.mark.parametrize(
    ("design", "size", "words"),
    [
        ("ratio", {}, ["Risk ratios", "Odds ratios", "E-value"]),
        ("ratio", {"outcome": "count"}, ["Ratios of means"]),
        ("arms", {}, ["indirect[2]", "simultaneous"]),
        ("subgroups", {}, ["By sex", "difference between subgroups"]),
        ("clusters", {}, ["clusters"]),
        ("weights", {}, ["sampling weights"]),
        ("dropout", {}, ["missing outcomes"]),
    ],
)
def test_each_study_design_appears_in_the_summary(analysed, simulated, design, size, words):
    text = " ".join(str(analysed(simulated(design, **size).cohort)).split())
    assert [word for word in words if word not in text] == []
