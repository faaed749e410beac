from dataclasses import replace

import numpy as np
import pytest

from mediencoder.cohort.cohort import Cohort, Dose, FollowUp
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.simulate import Simulate
from mediencoder.errors import InputError
from mediencoder.simulation.designs import simulate
from mediencoder.simulation.simulated import in_layers
from mediencoder.simulation.source import Source


def real(n, q=12, covariates=2, **more):
    """Skewed mediators that share a factor, some of them mostly 0."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, covariates))
    m = rng.gamma(2, size=(n, 1)) * rng.normal(size=q) + rng.gamma(3, size=(n, q)) + x[:, :2].sum(1, keepdims=True) / 2
    m[:, 6:] *= rng.random((n, max(q - 6, 0))) < 0.1
    values = {"treatment": (rng.random(n) < 0.3).astype(int)} | more
    return Cohort(
        np.arange(n).astype(str), outcome=rng.normal(size=n), covariates=Block.of(x), mediators=Block.of(m), **values
    )


def planted(source, seed=0, **values):
    return simulate(Simulate(design="planted", config="given", mechanism=1, **values), seed, source=source)


@pytest.mark.parametrize("q", [5, 12])
def test_the_truth_is_what_regressions_on_the_visible_columns_find(q):
    simulated = planted(Source(real(60_000, q)))
    cohort = simulated.cohort
    base = np.column_stack([cohort.treatment, np.ones(cohort.n), cohort.covariates.columns()])
    total = np.linalg.lstsq(base, cohort.outcome, rcond=None)[0][0]
    direct = np.linalg.lstsq(np.hstack([base, cohort.mediators.columns()]), cohort.outcome, rcond=None)[0][0]
    assert simulated.truth["direct"] == pytest.approx(direct, abs=0.03)
    assert simulated.truth["indirect"] == pytest.approx(total - direct, abs=0.05)
    assert cohort.treatment.mean() == pytest.approx(0.3, abs=0.015)


@pytest.mark.parametrize("covariates", [0, 2, 60])
def test_the_oracle_finds_the_truth_of_a_binary_outcome(covariates):
    simulated = planted(Source(real(30_000, covariates=covariates)), outcome="binary", event_rate=0.2)
    np.testing.assert_allclose(simulated.oracle_theta, simulated.theta, atol=0.02)
    assert simulated.cohort.outcome.mean() == pytest.approx(0.2, abs=0.015)


def test_controls_keep_their_real_values_and_strength_0_moves_nothing():
    source = Source(real(200))
    cohort = planted(source).cohort
    np.testing.assert_array_equal(
        cohort.mediators.source[cohort.treatment == 0], source.mediators[cohort.treatment == 0]
    )
    unmoved = planted(source, strength=0)
    np.testing.assert_array_equal(unmoved.cohort.mediators.source, source.mediators)
    assert unmoved.truth["indirect"] == 0


def test_a_smaller_sample_repeats_no_subject():
    assert len(set(planted(Source(real(200)), n=120).cohort.ids)) == 120


def test_a_treatment_given_by_cluster_is_simulated_by_cluster():
    clusters = np.arange(200) // 4
    cohort = planted(Source(real(200, clusters=clusters, treatment=clusters % 2))).cohort
    assert set(np.bincount(cohort.clusters, cohort.treatment)) == {0, 4}


def test_too_few_mediators_are_refused():
    with pytest.raises(InputError, match="at least 4 mediator columns"):
        Source(real(50, q=3))


def asking(n, questions):
    """A real study that asks those questions."""
    rng, more = np.random.default_rng(1), {}
    if "dose" in questions:
        more["dose"] = Dose(rng.gamma(2, 10, n) * (rng.random(n) < 0.7), shift=5)
    if "follow_up" in questions:
        times = rng.exponential([[20], [10], [40]], (3, n))
        more["follow_up"] = FollowUp(times.min(0), times.argmin(0), 4.0)
    if "matched" in questions:
        more["matched"] = more["clusters"] = np.arange(n) // 3
    cohort = real(n, **more)
    widths = {"confounder": 1, "genes": 4, "proteins": 7} if "layers" in questions else {}
    return replace(cohort, layers=in_layers(cohort.mediators, widths))


@pytest.mark.parametrize("questions", ["dose", "layers", "matched", "dose layers matched"])
def test_a_planted_question_has_the_truth_that_regressions_on_the_visible_columns_find(questions):
    source = Source(asking(45_000, questions))
    simulated = planted(source)
    cohort, unit = simulated.cohort, 5 if "dose" in questions else 1
    exposure = cohort.dose.values if cohort.dose else cohort.treatment

    def effect(columns):
        table = np.column_stack(
            [cohort.outcome, exposure, cohort.covariates.columns(), cohort.mediators.columns(slice(columns))]
        )
        sets = table.reshape(-1, 3 if "matched" in questions else len(table), table.shape[1])
        table = (sets - sets.mean(1, keepdims=True)).reshape(table.shape)
        return unit * np.linalg.lstsq(table[:, 1:], table[:, 0], rcond=None)[0][0]

    found = {"total": effect(0), "direct": effect(12)}
    if cohort.layers:
        found |= {"indirect:confounder": effect(0) - effect(1), "indirect:genes": effect(1) - effect(5)}
    assert found == pytest.approx({name: simulated.truth[name] for name in found}, abs=0.035 * simulated.truth["total"])
    np.testing.assert_array_equal(np.sort(exposure), np.sort(source.exposure))


def test_planted_follow_up_has_the_real_horizon_and_mix_of_endings():
    source = Source(asking(20_000, "follow_up"))
    simulated = planted(source)
    shares = [
        np.bincount(each.status[each.time < 4]) / 20_000
        for each in (simulated.cohort.follow_up, source.cohort.follow_up)
    ]
    np.testing.assert_allclose(*shares, atol=0.025)
    assert simulated.cohort.follow_up.horizon == 4
    assert simulated.truth["total:restricted_mean"] < 0 < simulated.truth["total"]


def test_a_smaller_sample_keeps_matched_sets_whole():
    cohort = planted(Source(asking(300, "matched dose follow_up layers")), n=100).cohort
    assert list(np.bincount(cohort.matched)) == [3] * 33


@pytest.mark.parametrize("questions", ["", "dose"])
def test_qmdiab_keeps_the_real_exposure_and_its_truth_is_these_subjects_own(questions):
    source = Source(asking(300, questions))
    spec = Simulate(design="qmdiab", config="given", mechanism=1)
    drawn = [simulate(spec, seed, source=source) for seed in range(100)]
    np.testing.assert_array_equal(drawn[0].cohort.mediators.columns(), source.mediators)
    base = np.column_stack([source.exposure, np.ones(300), source.confounders])
    total = np.linalg.lstsq(base, np.mean([each.cohort.outcome for each in drawn], 0), rcond=None)[0][0]
    assert total * (5 if questions else 1) == pytest.approx(drawn[0].truth["total"], rel=0.06)
    assert len(drawn[0].active) == 4
