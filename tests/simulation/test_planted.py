import numpy as np
import pytest

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.simulate import Simulate
from mediencoder.errors import InputError
from mediencoder.simulation.designs import simulate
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


def test_the_truth_is_what_regressions_on_the_visible_columns_find():
    simulated = planted(Source(real(60_000)))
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
