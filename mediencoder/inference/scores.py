"""The efficient influence function scores.

For the pair (a, b), with μ the outcome regression and ν its mean in arm b given covariates:

    ψ = ν + cross weight · (Y − μ) + arm weight · (μ − ν)

For a = b with every outcome observed the two weights agree, μ cancels, and this is the usual doubly robust score.
"""

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.inference.records import Predictions, Scored, Weights, pairs_of


def score_weights(cohort: Cohort, predictions: Predictions) -> Weights:
    """The weights that the propensities imply. The mediator density ratio comes from Bayes' rule."""
    member = np.eye(len(cohort.levels))[cohort.treatment]
    propensity, given_mediators = predictions.propensity, predictions.mediator_propensity
    a, b = np.transpose(pairs_of(len(cohort.levels)))
    responded = (cohort.observed / predictions.response)[:, None]
    cross = member[:, a] * responded * given_mediators[:, b] / given_mediators[:, a] / propensity[:, b]
    return Weights(member / propensity, cross)


def influence_scores(cohort: Cohort, predictions: Predictions) -> Scored:
    """The scores of the published method."""
    weights = score_weights(cohort, predictions)
    a, b = np.transpose(pairs_of(len(cohort.levels)))
    outcome, mean, nested = np.nan_to_num(cohort.outcome)[:, None], predictions.outcome[:, a], predictions.nested
    scores = nested + weights.cross * (outcome - mean) + weights.arm[:, b] * (mean - nested)
    return Scored(scores, scores, weights)
