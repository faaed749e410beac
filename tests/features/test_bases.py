import numpy as np
import pytest

from mediencoder import pipeline
from mediencoder.config.loading import settings_from
from mediencoder.config.simulate import Simulate
from mediencoder.features.bases import score_kernel
from mediencoder.features.terms import residualised
from mediencoder.simulation.designs import simulate


def test_warps_hold_what_slopes_on_curved_scores_miss_of_the_factors():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(1000, 2))
    scores = np.tanh(factors @ rng.normal(0, 1.5, (2, 5)) + rng.normal(size=5))
    scores -= scores.mean(0)
    (term,) = score_kernel(scores, 0.2)
    assert term.linear
    assert residualised(factors, np.hstack([scores, term.values])).var() < 0.5 * residualised(factors, scores).var()


@pytest.mark.parametrize("share", [0, -0.01])
def test_a_code_without_curves_has_no_score_kernel(share):
    assert score_kernel(np.random.default_rng(0).normal(size=(1000, 3)), share) == []


@pytest.mark.parametrize(("design", "low", "high"), [("network", 0.1, 0.4), ("loud_factors", -0.03, 0.03)])
def test_every_split_tells_mixed_factors_from_linear_ones(design, low, high):
    cohort = simulate(Simulate(design=design, n=500, p=4, q=300), 0).cohort
    splits = pipeline.run(cohort, settings_from({"repeats": 2})).splits
    assert [low < split.codes[0].warped("mediators") < high for split in splits] == [True, True]
