import numpy as np
import pytest

from mediencoder.features.terms import terms_of
from mediencoder.nuisance.hazards import fit_hazard

PERIODS = 30


def followed(slope, n=3000):
    """Two strata whose hazards are 0.02 and 0.04 a period at x = 0."""
    rng = np.random.default_rng(0)
    x, strata = rng.normal(size=(n, 3)), np.arange(n) % 2
    true = 1 - (1 - 0.02 * (1 + strata)) ** np.exp(slope * x[:, 0])
    ending, lost = rng.geometric(true), rng.integers(1, 2 * PERIODS, n).clip(max=PERIODS)
    return x, true, (strata, np.minimum(ending, lost), ending <= lost, rng.uniform(0.5, 1.5, n), PERIODS)


def test_without_features_a_hazard_is_the_weighted_share_of_those_at_risk_who_end():
    strata, reached, ended, weights, _ = arguments = followed(0, n=300)[2]
    hazards = fit_hazard([], *arguments).of(slice(2))
    for stratum, period in np.ndindex(2, PERIODS):
        at_risk = (strata == stratum) & (reached > period)
        share = np.average((ended & (reached == period + 1))[at_risk], weights=weights[at_risk])
        assert hazards[stratum, period] == pytest.approx(share)


@pytest.mark.parametrize("slope", [0, 0.7])
def test_proportional_hazards_are_recovered(slope):
    x, true, arguments = followed(slope)
    hazard = fit_hazard(terms_of(("acting", x[:, :1]), ("idle", x[:, 1:])), *arguments)
    assert np.polyfit(x[:, 0], np.log(hazard.relative), 1)[0] == pytest.approx(slope, abs=0.07)
    assert np.abs(np.prod(1 - hazard.of(slice(None)), 1) - (1 - true) ** PERIODS).mean() < 0.03
