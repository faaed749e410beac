"""The efficient influence function scores.

For the pair (a, b), with μ the outcome regression and ν its mean in arm b given covariates:

    ψ = ν + cross weight · (Y − μ) + arm weight · (μ − ν)

For a = b with every outcome observed the two weights agree, μ cancels, and this is the usual doubly robust score.
"""

from dataclasses import replace

import numpy as np

from mediencoder.data.study import Study
from mediencoder.inference.records import Predictions, Scored, Weights, pairs_of


def score_weights(study: Study, predictions: Predictions) -> Weights:
    """The weights that the propensities imply. The mediator density ratio comes from Bayes' rule."""
    member = np.eye(len(study.levels))[study.treatment]
    propensity, given_mediators = predictions.propensity, predictions.mediator_propensity
    a, b = np.transpose(pairs_of(len(study.levels)))
    responded = (study.observed / predictions.response)[:, None]
    cross = member[:, a] * responded * given_mediators[:, b] / given_mediators[:, a] / propensity[:, b]
    return Weights(member / propensity, cross)


def influence_scores(study: Study, predictions: Predictions) -> Scored:
    """The scores of the published method."""
    weights = score_weights(study, predictions)
    a, b = np.transpose(pairs_of(len(study.levels)))
    outcome, mean, nested = np.nan_to_num(study.outcome)[:, None], predictions.outcome[:, a], predictions.nested
    scores = nested + weights.cross * (outcome - mean) + weights.arm[:, b] * (mean - nested)
    return Scored(scores, scores, weights)


def with_imputation_noise(study: Study, scored: Scored) -> Scored:
    """The scores with a standard error that allows for imputed values.

    By Rubin's rule a single draw adds the between-imputation variance twice. That variance is taken to be the imputed
    share of the sampling variance, which is about right for a column that acts alone and generous for shared factors.
    """
    centre = np.average(scored.inflated, axis=0, weights=study.row_weights)
    return replace(scored, inflated=centre + (scored.inflated - centre) * (1 + 2 * study.imputed_share) ** 0.5)


def with_outcome_scores(study: Study, scored: Scored, nested: np.ndarray, outcome: np.ndarray) -> Scored:
    """The scores once held-out predictions are added: `nested` to each ν, and `outcome` to each μ."""
    _, b = np.transpose(pairs_of(len(study.levels)))
    arm, sampling = scored.weights.arm[:, b], study.row_weights
    outcome = outcome[:, None] - (sampling * outcome) @ arm / (sampling @ arm)
    nested = nested[:, None] - np.average(nested, weights=sampling)
    change = (arm - scored.weights.cross) * outcome + (1 - arm) * nested
    return replace(scored, scores=scored.scores + change, inflated=scored.inflated + change)
