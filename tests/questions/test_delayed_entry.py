"""Delayed entry and start–stop rows, against the product-limit estimate and a known truth."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from small_studies import HORIZON, MAIN, codes, cohort_of, fit, misses, study

from mediencoder import InputError
from mediencoder.cohort.cohort import CENSORED, COMPETING, EVENT, FollowUp
from mediencoder.cohort.dependence import weighting_covariance
from mediencoder.cohort.survivors import hazard_by_entry, with_survivor_weights
from mediencoder.nuisance.missingness import MissingnessModels
from mediencoder.questions import delayed_entry, survival
from mediencoder.questions.asking import question_of

NORMAL = stats.norm.ppf((np.arange(400) + 0.5) / 400)


def product_limit(entry, time, status, origin, horizon):
    """Aalen and Johansen's cumulative incidence at the horizon, and the area above it from the origin."""
    risk, free, area = 0.0, 1.0, horizon - origin
    for now in np.unique(time[(time <= horizon) & (status != CENSORED)]):
        ended, at_risk = status[time == now], ((entry < now) & (time >= now)).sum()
        step = free * (ended == EVENT).sum() / at_risk
        risk, area, free = risk + step, area - step * (horizon - now), free * (1 - (ended != CENSORED).sum() / at_risk)
    return risk, area


def rough(follow_up):
    """The transformed outcomes of one arm, without features."""
    cohort = cohort_of(np.zeros(len(follow_up.time), int), 1.0 * (follow_up.status == EVENT), follow_up=follow_up)
    outcomes = (question := question_of(cohort)).outcomes(MissingnessModels(cohort, question))
    return outcomes.main, outcomes.others["restricted_mean"]


def biobank(n, dose=False, deaths=0.0, seed=0):
    """Ages from 40. The exposed enter older, and the mediator raises the hazard. Only survivors are in the table."""
    rng = np.random.default_rng(seed)
    a = rng.normal(size=n) if dose else np.arange(n) % 2
    m = 0.7 * a + rng.normal(size=n)
    entry = 40 + (25 * rng.random(n) ** np.exp(-0.7 * (a > 0)) - 2).clip(0)
    ends = [
        entry + rng.uniform(5, 30, n),
        40 + rng.exponential(1 / rate(a, m)),
        40 + rng.exponential(size=n) / (deaths + 1e-9),
    ]
    table = pd.DataFrame({"a": a, "m": m, "idle": rng.normal(size=n), "entry": entry, "exit": np.min(ends, 0)})
    return table.assign(status=np.argmin(ends, 0)).query("exit > entry")


def rate(a, m):
    return 0.015 * np.exp(0.2 * a + 0.7 * m)


def risk(a, b, deaths=0.0):
    """θ(a, b) from 40 to 65."""
    own = rate(np.asarray(a)[..., None], 0.7 * np.asarray(b)[..., None] + NORMAL)
    return np.mean(own / (own + deaths) * -np.expm1(-25 * (own + deaths)))


def arguments(table):
    ends = {"outcome": table.status == EVENT, "competing": table.status == COMPETING, "time": table.exit}
    ages = {"entry": table.entry, "origin": 40, "horizon": 65}
    return {"treatment": table.a, "mediators": table[["m", "idle"]], **ends, **ages}


def test_without_late_entries_the_transform_is_the_one_for_censoring():
    event, competing, censoring = np.random.default_rng(0).uniform(0.02, 0.3, (3, 1, 5)).repeat(13, 1)
    censoring[:, -1], steps = 0, np.arange(5)
    last, status = np.array([*np.ndindex(4, 3), (4, -1)]).T
    observed = delayed_entry.observation(np.ones((13, 5)), censoring, np.tile(steps == 0, (13, 1)) * 1.0)
    ending = np.where(steps == last[:, None], status[:, None], CENSORED)
    found = delayed_entry.transform(steps <= last[:, None], ending, event, competing, observed)
    assert found == pytest.approx(survival.transform(last, status, event, competing, censoring)[0])


@pytest.mark.parametrize(("whole_years", "tolerance"), [(True, 1e-6), (False, 2e-3)])
def test_without_features_the_mean_is_the_product_limit_estimate(whole_years, tolerance):
    table = biobank(1500, deaths=0.01)
    entry, time = (np.floor(table.entry), np.ceil(table.exit)) if whole_years else (table.entry, table.exit)
    entry, time, status = entry.to_numpy(), time.to_numpy(), table.status.to_numpy()
    risks, means = rough(FollowUp(time, status, 65, entry, 40))
    assert (risks.mean(), means.mean()) == pytest.approx(product_limit(entry, time, status, 40, 65), rel=tolerance * 2)


def test_binned_times_keep_kaplan_meier_s_risk_when_few_reach_the_horizon():
    times = np.random.default_rng(0).exponential([[1 / 3], [2]], (2, 20_000))
    time, status = times.min(0), times.argmin(0)
    curve = stats.ecdf(stats.CensoredData.right_censored(time, status == CENSORED)).cdf
    risks = rough(FollowUp(time, status, 1.0))[0]
    assert abs(risks.mean() - curve.evaluate(1.0)) < 0.1 * stats.sem(risks)


def test_the_hazard_by_entry_is_the_true_one():
    table = biobank(6000)
    features, ended = table[["a", "m"]].to_numpy(), (table.status == EVENT).to_numpy()
    found = hazard_by_entry(features, table.entry.to_numpy(), table.exit.to_numpy(), ended, np.ones(len(table)))[0]
    true = rate(table.a, table.m) * (table.entry - 40)
    assert np.abs(found - true).mean() < 0.12 * true.mean()


def test_the_weights_restore_the_mediator_s_mean_and_their_error_is_counted():
    errors, variances = [], []
    for seed in range(60):
        table = biobank(800, seed=seed).query("a == 1")
        follow_up = FollowUp(table.exit.to_numpy(), table.status.to_numpy(), 65, table.entry.to_numpy(), 40)
        arms, m = np.arange(len(table)) % 2, table.m.to_numpy()
        cohort = with_survivor_weights(cohort_of(arms, 0.0 * arms, None, m, follow_up=follow_up))
        errors.append([np.average(m, weights=cohort.weights) - 0.7, m.mean() - 0.7])
        fixed = np.square(cohort.weights * (m - 0.7 - errors[-1][0])).sum() / cohort.n**2
        variances.append([fixed + weighting_covariance(m[:, None], cohort).item(), fixed])
    (weighted, plain), (whole, fixed) = np.mean(errors, 0), np.mean(variances, 0)
    assert abs(weighted) < 0.04 < 0.15 < -plain
    assert fixed < whole == pytest.approx(np.var(errors, 0)[0], rel=0.4)


@pytest.mark.parametrize("deaths", [0, 0.02])
def test_on_the_scale_of_age_the_risks_are_those_of_the_population_at_the_origin(deaths):
    data = arguments(biobank(8000, deaths=deaths))
    result, names = fit(data), ["theta_00", "theta_10", "theta_11"]
    truth = [risk(a, b, deaths) for a, b in ((0, 0), (1, 0), (1, 1))]
    assert misses(result.effects.loc[names], truth).max() < 3
    assert misses(result.effects.loc[["indirect"]], truth[2] - truth[1]) < 3
    assert result.diagnostics["risk_curves"].index.min() > 40
    assert "delayed_entry" not in codes(result)


def test_it_combines_with_a_dose_and_layers():
    table = biobank(3000, dose=True)
    layers = {"first": table[["idle"]], "second": table[["m"]]}
    result = fit(arguments(table) | {"mediators": None, "layers": layers, "shift": 0.3})
    base, direct, total = (risk(NORMAL + a, NORMAL + b) for a, b in ((0, 0), (0.3, 0), (0.3, 0.3)))
    assert misses(result.effects.loc[MAIN], [total - direct, direct - base, total - base]).max() < 3
    assert misses(result.layers, [0, total - direct]).max() < 3


def test_with_no_late_entry_the_result_is_the_ordinary_one():
    data = study("survival")
    plain, ages = fit(data), {"time": data["time"] + 50, "horizon": HORIZON + 50, "origin": 50}
    for changes in ({"entry": np.zeros(160)}, ages | {"entry": np.linspace(30, 50, 160)}):
        result = fit(data | changes)
        for scale in ("difference", "restricted_mean"):
            assert result.effects_on(scale).to_numpy() == pytest.approx(plain.effects_on(scale).to_numpy(), nan_ok=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda t: {"time": t.exit - t.entry}, "is before the entry in 'entry' in .* rows"),
        (lambda t: {"origin": None}, "Nobody is at risk from 0 to 40"),
        (lambda t: {"origin": 200, "horizon": 300}, "Nobody is at risk at the origin 200"),
        (lambda t: {"origin": None, "horizon": 10}, "Nobody is at risk by the horizon 10"),
        (lambda t: {"horizon": 150}, "past the follow-up"),
        (lambda t: {"origin": 70}, "origin must lie between 0 and the horizon"),
        (
            lambda t: {
                "entry": t.entry.mask(t.a == 1, t.exit.clip(upper=62) - 0.01).where(t.exit > 62, t.entry),
                "treatment": t.a * (t.exit > 62),
            },
            "Nobody in the arm '1' is at risk",
        ),
    ],
)
def test_times_that_leave_nobody_at_risk_are_refused(changes, message):
    table = biobank(300)
    with pytest.raises(InputError, match=message):
        fit(arguments(table) | changes(table))


@pytest.fixture
def as_config(as_file):
    def as_config(table, outcome=(), **changes):
        ends = {"column": "status", "event": 1, "time": "exit", "horizon": 65, **dict(outcome)}
        return as_file(table, outcome=ends, covariates="idle", mediators="m", **changes)

    return as_config


@pytest.mark.parametrize("name", ["entry", "age_recruitment", "f21022"])
def test_a_column_of_entries_is_noticed_and_the_cures_work(as_config, said, name):
    table = biobank(600).rename(columns={"entry": name})
    assert f"entry: {name}" in said(as_config(table), "delayed_entry")
    with pytest.raises(InputError, match="from 40 or later") as error:
        as_config(table, {"entry": name})
    for origin in (40, float(re.findall(r"`origin: (\d+)`", str(error.value))[0])):
        assert all(notice.is_note for notice in as_config(table, {"entry": name, "origin": origin}).notices)
    assert not as_config(table.assign(exit=table.exit - table[name]), {"horizon": 10}).notices
    assert "looks like age" in said(as_config(table.drop(columns=name)), "delayed_entry")


def test_an_age_or_an_earlier_event_beside_the_times_is_no_alarm(as_config):
    table = biobank(600).assign(exit=lambda t: 365 * (t.exit - t.entry) + 100)
    earlier = table.exit * np.random.default_rng(0).uniform(0.3, 1, len(table))
    assert not as_config(table.assign(progression=earlier), {"horizon": 3000}).notices


def test_an_arm_that_enters_late_is_a_warning_that_a_later_origin_cures(as_config, said):
    table = biobank(1500).query("a == 0 or entry > 47")
    assert "`origin: 48`" in said(as_config(table, {"entry": "entry", "origin": 40}), "delayed_entry")
    assert not said(as_config(table, {"entry": "entry", "origin": 48}), "delayed_entry")


@pytest.fixture
def subjects_and_pieces():
    """One row a subject, and the same follow-up cut every five years."""
    whole = biobank(300).reset_index(names="id")
    pieces = [
        whole.assign(
            entry=whole.entry.clip(at), exit=whole.exit.clip(upper=at + 5), status=whole.status * (whole.exit <= at + 5)
        )
        for at in range(40, 100, 5)
    ]
    return whole, pd.concat(pieces).query("exit > entry").sort_values(["id", "entry"])


def test_start_stop_rows_give_the_cohort_of_one_row_a_subject(as_config, subjects_and_pieces, said):
    (whole, pieces), keys = subjects_and_pieces, {"entry": "entry", "origin": 40}
    assert "start–stop rows" in said(as_config(pieces, clusters="id"), "delayed_entry")
    expected = as_config(whole, keys).fingerprints | {"ids": None}
    drifting = pieces.assign(m=pieces.m + pieces.duplicated("id"))
    for table, subject in (
        (pieces.sample(frac=1, random_state=0), {"id": "id"}),
        (drifting, {"clusters": "id"}),
        (drifting, {}),
        (pieces.drop(columns="id"), {}),
    ):
        cohort = as_config(table, keys, **subject)
        assert cohort.fingerprints | {"ids": None} == expected
        assert ("'m' changed" in said(cohort, "delayed_entry")) == (table is drifting)
    assert "under `id`" in said(as_config(drifting.drop(columns="id"), keys), "delayed_entry")
    joined, plain = (fit(arguments(table.set_index("id"))).effects for table in (pieces, whole))
    pd.testing.assert_frame_equal(joined, plain)


def test_a_gap_censors_and_rows_that_contradict_each_other_are_refused(as_config, subjects_and_pieces, said):
    pieces, keys = subjects_and_pieces[1].reset_index(drop=True), {"entry": "entry", "origin": 40}
    first, second, *_ = rows = pieces.index[pieces.id == (subject := pieces.id.mode()[0])]
    for table, status in (
        (pieces.drop(second), CENSORED),
        (pieces.assign(status=pieces.status.mask(pieces.index == first, 1)), EVENT),
    ):
        cohort = as_config(table, keys, id="id")
        ending = cohort.follow_up.take(cohort.ids == str(subject))
        assert (ending.time.item(), ending.status.item()) == (pytest.approx(pieces.exit[first]), status)
        assert ("has a gap" in said(cohort, "delayed_entry")) == (status == CENSORED)
    with pytest.raises(InputError, match="overlap in time"):
        as_config(pd.concat([pieces, pieces.loc[rows]]), keys, id="id")
    with pytest.raises(InputError, match="'a' changes during the follow-up of 1 subject"):
        as_config(pieces.assign(a=pieces.a.mask(pieces.index == second, 1 - pieces.a)), keys, id="id")
