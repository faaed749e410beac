import numpy as np
import pytest
from scipy.special import ndtr
from small_studies import NO_NETWORKS, cohort_of, fit

from mediencoder import pipeline
from mediencoder.config.loading import settings_from

# A randomised treatment does nothing, and Y = 1 where X1 + N(0, 1) > 2, so every θ is the prevalence.
PREVALENCE = ndtr(-(2**0.5))


def case_control(seed, n=300):
    rng = np.random.default_rng(seed)
    pool = rng.standard_normal(20 * n)
    ill = pool + rng.standard_normal(len(pool)) > 2
    x = np.column_stack([np.r_[pool[ill][: n // 2], pool[~ill][: n // 2]], rng.standard_normal((n, 9))])
    outcome, mediators = np.repeat([1.0, 0.0], n // 2), rng.standard_normal((n, 5))
    return {"treatment": rng.integers(2, size=n), "outcome": outcome, "covariates": x, "mediators": mediators}


def estimates(data, weights, **settings):
    settings = settings_from({"representation": {"method": "none"}} | settings)
    return pipeline.run(cohort_of(**data, weights=weights), settings).estimates


@pytest.fixture(scope="module")
def fits():
    return [estimates(case_control(seed), 2 * np.repeat([PREVALENCE, 1 - PREVALENCE], 150)) for seed in range(30)]


def test_a_case_control_sample_gives_the_population_s_risks_and_an_honest_error_of_the_total(fits):
    total = np.array([-1, 1, 0, 0])
    assert np.mean([each.theta[:2] for each in fits], axis=0) == pytest.approx(PREVALENCE, rel=0.1)
    scores = [total @ each.theta / np.sqrt(total @ each.covariance @ total) for each in fits]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_idle_mediators_carry_nothing_in_a_case_control_sample(fits):
    assert np.mean([each.theta[2:] for each in fits], axis=0) == pytest.approx(PREVALENCE, rel=0.1)


def test_a_prevalence_is_the_weights_that_it_implies():
    data = case_control(0)
    weighted = fit(data | {"weights": np.where(data["outcome"], PREVALENCE, 1 - PREVALENCE)})
    assert fit(data | {"prevalence": PREVALENCE}).effects.to_numpy() == pytest.approx(weighted.effects.to_numpy())


def test_weights_that_hardly_vary_hardly_matter():
    data = case_control(0)
    nearly_equal = 1 + 1e-6 * (2 * data["outcome"] - 1)
    weighted, plain = (estimates(data, weights, **NO_NETWORKS) for weights in (nearly_equal, None))
    assert weighted.theta == pytest.approx(plain.theta, abs=1e-4)
    # Any change at all can send a network or a tree another way, as another seed does.
    weighted, plain = (estimates(data, weights) for weights in (nearly_equal, None))
    assert (abs(weighted.theta - plain.theta) < np.sqrt(np.diag(plain.covariance)) / 3).all()
