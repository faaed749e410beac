import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from small_studies import HORIZON, MAIN, codes, cohort_of, fit, misses, study

from mediencoder.cohort.cohort import CENSORED, COMPETING, EVENT, FollowUp
from mediencoder.nuisance.missingness import MissingnessModels
from mediencoder.questions.asking import question_of
from mediencoder.questions.survival import transform

FOLLOWED = -1


def longhand(last, status, event, competing, censoring, horizon):
    """One subject's Y* at the end of the period `horizon`."""
    value = 1 / np.prod(1 - censoring[:last]) if status == EVENT and last <= horizon else 0.0
    for period in range(min(last + (status == CENSORED), horizon + 1)):
        risk, free = 0, 1
        for later in range(period + 1, horizon + 1):
            risk, free = risk + free * event[later], free * (1 - event[later] - competing[later])
        value += risk * ((period == last) - censoring[period]) / np.prod(1 - censoring[: period + 1])
    return value


def endings(event, competing, censoring):
    """Every way in which follow-up can end: its period, its status and its chance."""
    reached = 1.0
    for period, (one, other, lost) in enumerate(zip(event, competing, censoring, strict=True)):
        yield from ((period, EVENT, reached * one), (period, COMPETING, reached * other))
        yield period, CENSORED, reached * (1 - one - other) * lost
        reached *= (1 - one - other) * (1 - lost)
    yield len(event) - 1, FOLLOWED, reached


def hazards(rng):
    values = rng.uniform(0.02, 0.3, (3, 5))
    values[2, -1] = 0  # a subject who is still there in the last period has been followed to the horizon
    return values


def transformed(rates, period, status):
    return transform(period, status, *(np.tile(rate, (len(period), 1)) for rate in rates))[0]


@given(st.integers(0, 10_000))
def test_the_transform_is_the_longhand_one_for_every_ending(seed):
    rates = hazards(np.random.default_rng(seed))
    period, status, _ = map(np.array, zip(*endings(*rates), strict=True))
    expected = [[longhand(*ending, *rates, t) for t in range(5)] for ending in zip(period, status, strict=True)]
    assert transformed(rates, period, status) == pytest.approx(np.array(expected))


@given(st.integers(0, 10_000))
def test_its_mean_is_the_risk_if_either_the_events_or_the_censoring_are_modelled_rightly(seed):
    rng = np.random.default_rng(seed)
    true, wrong = hazards(rng), hazards(rng)
    period, status, chance = map(np.array, zip(*endings(*true), strict=True))
    risk = np.cumsum(true[0] * np.r_[1, np.cumprod(1 - true[0] - true[1])[:-1]])
    for rates in (true, [*true[:2], wrong[2]], [*wrong[:2], true[2]]):
        assert chance @ transformed(rates, period, status) == pytest.approx(risk)
    assert chance @ transformed(wrong, period, status) != pytest.approx(risk)


def aalen_johansen(time, status, horizon):
    """The cumulative incidence at the horizon, and the area above it."""
    risk, free, area = 0.0, 1.0, horizon
    for now in np.unique(time[time <= horizon]):
        ended = status[time == now]
        step = free * (ended == EVENT).sum() / (time >= now).sum()
        risk, area = risk + step, area - step * (horizon - now)
        free *= 1 - (ended != CENSORED).sum() / (time >= now).sum()
    return risk, area


def trial(n, competing=0.0, digits=None, seed=0):
    """The treated have more events and are lost sooner. The mediator is idle."""
    rng, arm = np.random.default_rng(seed), np.arange(n) % 2
    times = rng.exponential(size=(3, n)) / np.array([0.3 + 0.6 * arm, 0.5 + 0.4 * arm, competing + 1e-9 + 0 * arm])
    time = times.min(0) if digits is None else times.min(0).round(digits)
    return arm, time, times.argmin(0), rng.normal(size=(n, 1))


@pytest.mark.parametrize("competing", [0, 0.5])
@pytest.mark.parametrize(("n", "digits", "tolerance"), [(100, None, 1e-6), (400, 1, 1e-6), (2000, None, 3e-3)])
def test_without_features_each_arm_s_mean_is_aalen_and_johansen_s(n, digits, tolerance, competing):
    arm, time, status, mediator = trial(n, competing, digits)
    cohort = cohort_of(arm, 1.0 * (status == EVENT), None, mediator, follow_up=FollowUp(time, status, HORIZON))
    outcomes = (question := question_of(cohort)).outcomes(MissingnessModels(cohort, question))
    for rows in (arm == 0, arm == 1):
        found = outcomes.main[rows].mean(), outcomes.others["restricted_mean"][rows].mean()
        assert found == pytest.approx(aalen_johansen(time[rows], status[rows], HORIZON), abs=tolerance)


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
def test_the_total_and_its_error_are_kaplan_meier_s_and_greenwood_s():
    arm, time, status, mediator = trial(1000)
    total = fit({"treatment": arm, "mediators": mediator, "outcome": status, "time": time, "horizon": HORIZON}).effects
    samples = (stats.CensoredData.right_censored(time[arm == a], status[arm == a] == CENSORED) for a in (0, 1))
    curves = [stats.ecdf(sample).sf for sample in samples]
    errors = [curve.confidence_interval(0.6827).high.evaluate(HORIZON) - curve.evaluate(HORIZON) for curve in curves]
    assert total.estimate["total"] == pytest.approx(curves[0].evaluate(1) - curves[1].evaluate(1), abs=0.005)
    assert total.std_error["total"] == pytest.approx(np.hypot(*errors), rel=0.05)


def test_with_competing_events_the_total_is_a_difference_of_cumulative_incidences():
    arm, time, status, mediator = trial(1000, competing=0.8)
    ends = {"outcome": status == EVENT, "competing": status == COMPETING, "time": time, "horizon": HORIZON}
    result = fit({"treatment": arm, "mediators": mediator, **ends})
    found = [result.effects_on(scale).estimate["total"] for scale in ("difference", "restricted_mean")]
    control, treated = (np.array(aalen_johansen(time[arm == a], status[arm == a], HORIZON)) for a in (0, 1))
    assert found == pytest.approx(treated - control, abs=0.006)


@pytest.mark.parametrize("features", [(), ("dose",), ("layers", "weights")])
def test_without_censoring_the_result_is_that_of_the_binary_outcome(features):
    data = study("survival", *features)
    time = data.pop("time"), data.pop("horizon")
    followed = fit(data | {"outcome": 1 * (time[0] < 3), "time": time[0].clip(upper=3), "horizon": HORIZON})
    binary = fit(data | {"outcome": 1 * (time[0] <= HORIZON)})
    assert followed.effects.to_numpy() == pytest.approx(binary.effects.to_numpy(), abs=1e-6)
    shortened = fit(data | {"outcome": time[0].clip(upper=HORIZON)}).effects.loc[MAIN]
    assert misses(followed.effects_on("restricted_mean").loc[MAIN], shortened.estimate).max() < 0.6


def test_censoring_that_follows_a_mediator_is_allowed_for():
    rng, n = np.random.default_rng(0), 4000
    arm = np.arange(n) % 2
    mediator = 0.7 * arm + rng.normal(size=n)
    event, lost = rng.exponential(np.exp(0.5 - mediator)), rng.exponential(np.exp(0.8 - 0.8 * mediator))
    data = {"treatment": arm, "mediators": mediator[:, None]}
    result = fit(data | {"outcome": event <= lost, "time": np.minimum(event, lost), "horizon": HORIZON})
    grid = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    control, treated = (np.mean(1 - np.exp(-np.exp(grid + shift - 0.5))) for shift in (0, 0.7))
    rows = result.effects.loc[["theta_00", "theta_11", "indirect", "direct"]]
    assert misses(rows, [control, treated, treated - control, 0]).max() < 3
    assert abs(aalen_johansen(np.minimum(event, lost)[1::2], 1 * (event <= lost)[1::2], HORIZON)[0] - treated) > 0.03


@pytest.mark.parametrize("features", [(), ("arms",), ("matched",), ("weights",), ("dose",)])
def test_the_risk_curves_end_at_the_estimates(features):
    result = fit(study("survival", *features))
    end = result.diagnostics["risk_curves"].loc[HORIZON]
    assert end.to_numpy()[:3] == pytest.approx(result._estimates.theta[:3], abs=1e-6)


def test_the_time_s_units_only_scale_the_restricted_mean():
    data = study("survival")
    years, days = fit(data), fit(data | {"time": 365 * data["time"], "horizon": 365 * HORIZON})
    assert days.effects.to_numpy() == pytest.approx(years.effects.to_numpy())
    means = [each.effects_on("restricted_mean").loc[MAIN, "estimate"].to_numpy() for each in (days, years)]
    assert means[0] == pytest.approx(365 * means[1])


def test_heavy_censoring_is_a_warning_that_an_earlier_horizon_cures():
    rng, n = np.random.default_rng(0), 1000
    event, lost = rng.exponential(5, n), rng.exponential(1, n)
    data = {"treatment": np.arange(n) % 2, "mediators": rng.normal(size=(n, 1))}
    data |= {"outcome": event <= lost, "time": np.minimum(event, lost)}
    assert "heavy_censoring" in codes(fit(data | {"horizon": 3}))
    assert "heavy_censoring" not in codes(fit(data | {"horizon": 1}))
