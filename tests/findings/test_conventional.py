"""The conventional estimate against regressions written out by hand, and the reasons given for a gap."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from small_studies import MAIN, fit, study

from mediencoder.findings import conventional
from mediencoder.inference.gaps import STEPS
from mediencoder.report.conventional import agreement


def designs(data):
    """The columns without and with the mediators, the exposure's first."""
    exposure = data["treatment"]
    exposure = pd.get_dummies(exposure).iloc[:, 1:] if exposure.nunique() < 5 else exposure
    short = np.column_stack([exposure, data["covariates"]]).astype(float)
    return short, np.column_stack([short, data["mediators"]])


def least_squares(data, arm=0):
    """The three effects, and their sandwich standard errors with the usual small-sample factor."""
    known, n = data["outcome"].notna().to_numpy(), int(data["outcome"].notna().sum())
    y, w = data["outcome"].to_numpy()[known], np.asarray(data.get("weights", np.ones(len(known))))[known]
    units = np.asarray(data.get("clusters", data.get("matched", np.arange(len(known)))))[known]
    levels = pd.get_dummies(units).to_numpy(float) if "matched" in data else np.ones((n, 1))
    slopes, parts = [], []
    for columns in designs(data):
        x = np.column_stack([columns[known], levels])
        solver = np.linalg.solve(x.T * w @ x, x.T * w)
        sums = pd.Series(solver[arm] * (y - x @ solver @ y)).groupby(units).sum().to_numpy()
        slopes.append(solver[arm] @ y)
        parts.append(sums * np.sqrt(len(sums) / (len(sums) - 1) * (n - 1) / (n - columns.shape[1] - 1)))
    (total, direct), (whole, own) = slopes, parts
    return np.array([[total - direct, direct, total], np.linalg.norm([whole - own, own, whole], axis=1)]).T


def ratios(data, likelihood, extra=0):
    """The three ratios from the maxima of `likelihood(linear predictor)`."""
    found = []
    for x in designs(data):
        x = np.column_stack([x, np.ones((len(x), extra))])
        found.append(minimize(lambda b, x=x: -likelihood(x @ b), np.zeros(x.shape[1]), jac="3-point", tol=1e-8).x[0])
    return np.exp([found[0] - found[1], found[1], found[0]])


@pytest.mark.parametrize("features", [(), ("dose", "weights", "clusters"), ("arms", "binary"), ("weighted_outcomes",)])
def test_it_is_the_difference_of_least_squares_coefficients(features):
    data = study(*features) | ({"shift": -2.0} if "dose" in features else {})
    result = fit(data, missing={"outcome": "weight"})
    rows = [f"{name}[2]" for name in MAIN] if "arms" in features else MAIN
    expected = least_squares(data, int("arms" in features)) * ([-2, 2] if "dose" in features else 1)
    np.testing.assert_allclose(result.conventional.loc[rows, ["estimate", "std_error"]], expected, rtol=1e-5)
    assert list(result.conventional.columns) == list(result.effects.columns)


def test_matched_sets_each_have_a_level():
    data = study("matched", "dose")
    found = fit(data).conventional.loc[MAIN, ["estimate", "std_error"]]
    np.testing.assert_allclose(found, least_squares(data), rtol=1e-5)


def test_a_binary_outcome_has_logistic_odds_ratios():
    data = study("binary", "dose", "weights")
    y, w = data["outcome"].to_numpy(), data["weights"].to_numpy()
    expected = ratios(data, lambda link: w @ (y * link - np.logaddexp(0, link)), extra=1)
    found = fit(data).conventional.loc[[f"{name}:odds_ratio" for name in MAIN], "estimate"]
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_hazard_ratios_use_the_risk_sets_of_delayed_entry_and_no_survivor_weights():
    data = study("survival", n=240)
    time, event = data["time"].to_numpy(), data["outcome"].to_numpy()
    entry = np.where(np.arange(240) % 2, 0.5 * time.clip(max=1), 0)
    at_risk = (entry < time[:, None]) & (time >= time[:, None])
    expected = ratios(data, lambda link: event @ (link - np.log(at_risk @ np.exp(link))))
    found = fit(data | {"entry": entry}).conventional.loc[[f"{name}:hazard_ratio" for name in MAIN], "estimate"]
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_imputations_are_pooled_by_rubins_rules():
    data = study("stacked_imputations")
    halves = [{key: value.iloc[k : k + 160] for key, value in data.items() if key != "imputations"} for k in (0, 160)]
    estimates, errors = np.array([least_squares(half) for half in halves]).T
    expected = np.c_[estimates.mean(1), np.sqrt((errors**2).mean(1) + 1.5 * estimates.var(1, ddof=1))]
    np.testing.assert_allclose(fit(data).conventional[["estimate", "std_error"]], expected, rtol=1e-5)


def test_another_imputation_s_scores_are_made_as_the_first_one_s(fitted, simulated):
    cohort, _, found = fitted(simulated("sparse", n=150, p=4, q=80).cohort)
    scores = found.reductions[1].scores
    np.testing.assert_allclose(conventional._projected(cohort.mediators, found.reductions[1]).scores, scores, atol=1e-3)


def test_a_repeated_column_changes_nothing_and_separation_is_said():
    data = study("binary")
    twice = fit(data | {"mediators": data["mediators"].assign(sum=data["mediators"].sum(axis=1))})
    np.testing.assert_allclose(twice.conventional.loc[MAIN, "estimate"], least_squares(data)[:, 0], rtol=1e-4)
    result = fit(data | {"outcome": 1.0 * (data["mediators"]["first0"] + data["mediators"]["second0"] > 0)})
    assert result.conventional["estimate"].isna().tolist() == [False, False, False, True, True, False]
    assert "Logistic regression gives no odds ratio for the direct and indirect effects" in agreement(result)[-1]


@pytest.mark.parametrize(
    ("features", "added", "effect", "step", "words"),
    [
        (["dose"], lambda a, x, m: 2 * np.tanh(3 * a), "total", "dose_bend", "a bend in the response"),
        ([], lambda a, x, m: 1.5 * a * m, "indirect", "interaction", "an interaction of treatment"),
        ([], lambda a, x, m: x**2, "total", "bend", "bends in how"),
    ],
)
def test_a_gap_is_put_down_to_the_step_that_makes_it(features, added, effect, step, words):
    data = study(*features, n=1500)
    if features:  # in a normal dose, the line's slope is the average slope whatever the bend
        data["treatment"] = np.sinh(data["treatment"] / 1.5)
    elif step == "bend":
        data["covariates"]["x1"] *= 1 + 0.5 * data["treatment"]
    data["outcome"] += added(data["treatment"], data["covariates"]["x1"], data["mediators"]["first0"])
    result = fit(data)
    row = result.diagnostics["conventional_gap"].loc[effect]
    assert row["beyond_chance"]
    assert row[step] / row["gap"] > 0.5
    assert row[list(STEPS)].sum() == pytest.approx(row["gap"])
    assert words in next(text for text in agreement(result) if text.startswith(f"Our {effect}"))


def test_noise_is_named_when_the_correction_makes_the_gap():
    rng, n = np.random.default_rng(0), 3000
    treatment = rng.integers(0, 2, n)
    factor = 1.5 * treatment + rng.normal(size=n)
    columns = 0.15 * factor[:, None] + rng.normal(size=(n, 80))
    result = fit({"treatment": treatment, "mediators": columns, "outcome": factor + 0.3 * rng.normal(size=n)})
    assert "from the correction for noise" in agreement(result)[0]
    text, reliability = " ".join(str(result).split()), result.diagnostics["reliability"].loc["mediators"]
    assert f"is {reliability['reliability']:.2f} for mediators" in text
    assert f"indirect {reliability['uncorrected_indirect']:#.3g} in place of" in text


def test_jobs_gives_the_published_indirect_effect(shared_data):
    jobs = pd.read_csv(shared_data / "jobs" / "jobs.csv")
    names = ["econ_hard", "depress1", "sex", "age", "occp", "marital", "nonwhite", "educ", "income"]
    roles = {"treatment": "treat", "outcome": "depress2", "covariates": names, "mediators": ["job_seek"]}
    result = fit({role: jobs[columns] for role, columns in roles.items()})
    assert result.conventional.loc["indirect", "estimate"] == pytest.approx(-0.01373, abs=5e-6)
