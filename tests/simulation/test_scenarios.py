import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import skew

from mediencoder import simulate as sample
from mediencoder.cohort.cohort import CENSORED, COMPETING, EVENT
from mediencoder.config.catalogue import CATALOGUE
from mediencoder.config.simulate import Simulate
from mediencoder.simulation.designs import maker_of, simulate
from mediencoder.simulation.event_times import EventTimes, Study
from mediencoder.simulation.paths import Change, Paths, People, true_theta


def large(design, **values):
    spec = Simulate(**{"design": design, "n": 60_000, "q": CATALOGUE[design].acting, "p": 3, "mechanism": 2} | values)
    return simulate(spec, 0), maker_of(spec)(np.random.default_rng([0, 2]))


def slope(outcome, exposure, *others):
    return np.linalg.lstsq(np.column_stack([exposure, np.ones(len(outcome)), *others]), outcome, rcond=None)[0][0]


@pytest.mark.parametrize(
    ("design", "indirect"),
    [("hima2", 0.3375), ("large_steps", 0.3375 * 8**0.5), ("weak", 0.5), ("moderate", 0.525), ("faint", 0.6)],
)
def test_designs_with_fixed_coefficients_have_their_products_as_truth(design, indirect):
    truth = sample(design, n=20, q=20).truth
    assert [truth["indirect"], truth["direct"]] == pytest.approx([indirect, 0.5])


@pytest.mark.parametrize("design", ["hima2", "large_steps", "dose_columns", "moderate", "factors_seen"])
def test_regressions_on_the_visible_columns_find_the_truth(design):
    simulated = simulate(Simulate(design=design, n=60_000, p=3, q=9), 0)
    cohort, truth = simulated.cohort, simulated.truth
    x, exposure = cohort.covariates.columns(), cohort.dose.values if cohort.dose else cohort.treatment
    x = np.column_stack([x, x[:, 0] * x[:, 1], np.sin(2 * x[:, 2])])
    found = slope(cohort.outcome, exposure, x), slope(cohort.outcome, exposure, x, cohort.mediators.columns())
    assert found == pytest.approx([truth["total"], truth["direct"]], abs=0.02 / exposure.std())


@pytest.mark.parametrize(
    "design", [name for name, entry in CATALOGUE.items() if entry.form == "paths" and not entry.recruitment]
)
def test_least_squares_on_what_acts_finds_every_effect(design):
    simulated, _ = large(design)
    truth, oracle = simulated.truth, simulated.oracle
    for name in (name for name in truth if name.split(":")[0] in ("indirect", "direct", "total")):
        total = truth["total:restricted_mean" if name.endswith("mean") else "total"]
        # A straight line is not quite the average slope of a risk.
        assert oracle[name] == pytest.approx(truth[name], abs=(0.08 if "survival" in design else 0.04) * abs(total))


def test_the_bent_dose_has_an_average_slope_that_residuals_on_residuals_miss():
    simulated, scenario = large("dose")
    people = scenario.people(np.random.default_rng(0).random((100_000, scenario.dimension)))
    centred, hidden = people.exposure - 5, scenario.hidden
    bend = np.mean(centred / np.sqrt(1 + centred**2))
    assert simulated.truth["direct"] == pytest.approx(0.4 + 0.6 * bend, abs=0.005)
    assert simulated.truth["indirect"] == pytest.approx((0.6 + 0.3 * bend) * hidden.step @ hidden.slope, abs=0.005)
    weighted = slope(scenario.paths.signal(people), people.exposure, people.confounders)
    assert weighted > simulated.truth["total"] + 0.1


def test_the_heaped_dose_is_skewed_and_its_shift_scales_the_effect():
    per_unit, shifted = (sample("dose_columns", n=2000, q=5, **values) for values in ({}, {"shift": -4}))
    assert 0.25 < (per_unit.data["treatment"] == 0).mean() < 0.45
    assert skew(per_unit.data["treatment"]) > 1
    assert shifted.truth["indirect"] == pytest.approx(-4 * per_unit.truth["indirect"])
    assert list(shifted.truth) == ["indirect", "direct", "total", "proportion_mediated"]
    assert (shifted.data["dose"], shifted.data["shift"]) == (True, -4)


@pytest.mark.parametrize("change", [Change(), Change(True, 0.7)], ids=["arms", "shift"])
def test_each_layers_share_is_the_counterfactual_written_out(change):
    rng = np.random.default_rng(0)
    dose, rest, first, second = rng.normal(size=(4, 50))
    onward = np.array([[0, 0.3], [0, 0]])
    paths = Paths(np.array([0.5]), np.array([[0.4, 0.2]]), np.array([0.6, 0.7]), layer=np.arange(2), onward=onward)
    people = People(np.empty((50, 0)), dose if change.dose else (dose > 0) * 1.0, np.c_[first, second], rest)

    def mean(*arms):
        to_outcome, to_first, to_second = (dose + 0.7 * arm if change.dose else arm for arm in arms)
        one = first + 0.4 * to_first
        return ndtr(rest + 0.5 * to_outcome + 0.6 * one + 0.7 * (second + 0.3 * one + 0.2 * to_second)).mean()

    overall, one, two = true_theta(paths, people, change, ndtr)
    assert overall[:3] == pytest.approx([mean(0, 0, 0), mean(1, 1, 1), mean(1, 0, 0)])
    assert one[1] - one[2] == pytest.approx(mean(1, 1, 1) - mean(1, 0, 1))
    assert two[1] - two[2] == pytest.approx(mean(1, 0, 1) - mean(1, 0, 0))


def test_layers_are_handed_over_in_order_and_their_shares_add_up():
    drawn = sample("layers", n=50, q=12)
    assert {name: block.shape[1] for name, block in drawn.data["layers"].items()} == {
        "methylation": 6,
        "proteins": 4,
        "metabolites": 2,
    }
    assert "mediators" not in drawn.data
    assert sum(drawn.truth[f"indirect:{name}"] for name in drawn.data["layers"]) == pytest.approx(
        drawn.truth["indirect"]
    )


@pytest.mark.parametrize("competing", [0, 0.3])
def test_risk_and_restricted_mean_are_the_means_of_drawn_times(competing):
    rng = np.random.default_rng(0)
    signal = np.tile(rng.normal(size=200), 1000)
    times = EventTimes(Study(5, 0.3, 0, competing), signal[:200])
    seen, _ = times.draw(signal, 0 * signal, rng)
    event = np.where(seen.status == EVENT, seen.time, np.inf)
    assert times.risk(signal[:200]).mean() == pytest.approx((event <= 5).mean(), abs=0.003)
    assert times.restricted_mean(signal[:200]).mean() == pytest.approx(event.clip(max=5).mean(), abs=0.01)


def test_censoring_depends_on_treatment_covariates_and_mediators():
    simulated, scenario = large("survival", competing=0.2)
    cohort, seen = simulated.cohort, simulated.cohort.follow_up
    early = (seen.status == CENSORED) & (seen.time < 1)
    x, m = cohort.covariates.columns() @ scenario.columns.to_outcome, cohort.mediators.columns() @ scenario.paths.slope
    assert (
        min(
            slope(early, cohort.treatment, x, m),
            slope(early, x, cohort.treatment, m),
            slope(early, m, x, cohort.treatment),
        )
        > 0.01
    )
    np.testing.assert_array_equal(cohort.outcome, (seen.status == EVENT) & (seen.time <= 5))
    data = sample("survival", q=5, competing=0.2).data
    assert data["horizon"] == 5
    assert data["competing"].any()
    assert not (data["competing"] & data["outcome"]).any()
    assert set(seen.status) == {CENSORED, EVENT, COMPETING}


def test_sets_confound_until_their_means_are_taken_out():
    simulated, _ = large("matched")
    cohort = simulated.cohort
    columns = cohort.outcome, cohort.treatment, cohort.covariates.columns()
    assert slope(*columns) > simulated.truth["total"] + 0.5
    assert slope(*(each[::2] - each[1::2] for each in columns)) == pytest.approx(simulated.truth["total"], abs=0.05)
    np.testing.assert_array_equal(cohort.clusters, cohort.matched)
    assert "clusters" not in sample("matched", n=21, q=5).data


@pytest.mark.parametrize("design", ["dose_survival", "dose_layers", "dose_matched"])
def test_the_arguments_of_fit_give_back_the_same_question(design):
    spec = {"design": design, "n": 200, "q": 12} | ({"competing": 0.2, "shift": 3} if design == "dose_survival" else {})
    whole, read = (simulate(Simulate(**spec, missing=share), 0).cohort for share in (0, 0.02))
    if whole.matched is not None:  # pairs with one dose are left out
        whole = whole.take(np.flatnonzero(np.repeat(np.ptp(whole.dose.values.reshape(-1, 2), axis=1) > 0, 2)))
    np.testing.assert_array_equal(read.outcome, whole.outcome)
    assert whole.matched is None or len(set(zip(read.matched, whole.matched, strict=True))) == whole.n // 2
    for name in ("dose", "follow_up"):
        np.testing.assert_equal(*(getattr(each, name) and vars(getattr(each, name)) for each in (read, whole)))
    assert [(name, block.shape) for name, block in read.layers.items()] == [
        (name, block.shape) for name, block in whole.layers.items()
    ]
