"""What every estimator must do, and which keys choose it."""

import numpy as np
import pytest
from small_studies import NO_NETWORKS, TRUTH, study

from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.config.loading import settings_from
from mediencoder.estimators.balancing import Balancing
from mediencoder.estimators.one_step import OneStep
from mediencoder.estimators.second_stage import estimator_of, problem_of
from mediencoder.execution.units import Runner
from mediencoder.inference.effects import main_contrasts
from mediencoder.inference.estimates import combine
from mediencoder.representation.first_stage import FirstStage

ESTIMATORS = {
    "balancing": ({}, Balancing),
    "one_step": ({"estimator": "one_step"}, OneStep),
    "one_step on ridges": ({"calibration": {"enabled": False}}, OneStep),
}


@pytest.mark.parametrize("features", [(), ("layers", "weights"), ("weighted_outcomes", "clusters")], ids=str)
@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_scores_everyone_for_every_pair_and_finds_a_known_truth(name, features):
    keys, kind = ESTIMATORS[name]
    settings = settings_from(NO_NETWORKS | keys | {"missing": {"outcome": "weight"}})
    cohort = cohort_from_arrays(**{"mediators": None} | study(*features, n=900), missing=settings.missing)
    stage = FirstStage(cohort, settings, None, Runner(), None, None, 1)
    stage.train(range(1))
    estimator = estimator_of(problem_of(stage.export_codes(range(1))[0], settings))
    by_depth, predictions = estimator.solve(estimator.outcomes.main)

    assert type(estimator) is kind
    assert [each.scores.shape for each in by_depth] == [(cohort.n, 4)] * (len(cohort.layers) or 1)
    assert predictions.propensity.sum(1) == pytest.approx(1)
    assert np.average(by_depth[-1].weights.arm, 0, cohort.row_weights) == pytest.approx(1, abs=0.15)
    estimates, effects = combine(by_depth[-1:], cohort.row_weights, cohort.clusters), main_contrasts(cohort.levels)
    errors = np.sqrt(np.diag(effects @ estimates.covariance @ effects.T))
    assert (abs(effects @ estimates.theta - TRUTH) < 3 * errors).all()
    assert errors.max() < 0.3

    doubled = combine(estimator.solve(2 * estimator.outcomes.main).by_depth[-1:], cohort.row_weights, cohort.clusters)
    assert doubled.theta == pytest.approx(2 * estimates.theta, abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "estimator", "linear"),
    [
        ({}, "balancing", True),
        ({"recipe": "paper"}, "one_step", False),
        ({"estimator": "one_step"}, "one_step", False),
        ({"calibration": {"enabled": False}}, "one_step", True),
        ({"calibration": {"enabled": False}, "nuisance": {"linear": False}}, "one_step", False),
        ({"recipe": "paper", "estimator": "balancing"}, "balancing", True),
        ({"recipe": "paper", "calibration": {"enabled": True}}, "balancing", False),
        ({"estimator": "balancing", "calibration": {"enabled": False}}, "one_step", True),
    ],
)
def test_released_keys_map_to_an_estimator_and_a_resolved_config_means_the_same(keys, estimator, linear):
    settings = settings_from(keys)
    assert (settings.estimator, settings.nuisance.linear) == (estimator, linear)
    assert settings.calibration.enabled == (estimator == "balancing")
    assert settings_from(settings.model_dump(mode="json")) == settings
