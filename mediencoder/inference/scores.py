"""The efficient influence function scores.

For the pair (a, b), with μ the outcome regression and ν its mean in arm b given covariates:

    ψ = ν + cross weight · (Y − μ) + arm weight · (μ − ν)

For a = b with every outcome observed the two weights agree, μ cancels, and this is the usual doubly robust score.
"""

from dataclasses import replace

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


def with_imputation_noise(cohort: Cohort, scored: Scored) -> Scored:
    """The scores with a standard error that allows for imputed values.

    By Rubin's rule a single draw adds the between-imputation variance twice. That variance is taken to be the imputed
    share of the sampling variance, which is about right for a column that acts alone and generous for shared factors.
    """
    centre = np.average(scored.inflated, axis=0, weights=cohort.row_weights)
    return replace(scored, inflated=centre + (scored.inflated - centre) * (1 + 2 * cohort.imputed_share) ** 0.5)


def with_outcome_scores(cohort: Cohort, scored: Scored, nested: np.ndarray, outcome: np.ndarray) -> Scored:
    """The scores once held-out predictions are added: `nested` to each ν, and `outcome` to each μ."""
    _, b = np.transpose(pairs_of(len(cohort.levels)))
    arm, sampling = scored.weights.arm[:, b], cohort.row_weights
    outcome = outcome[:, None] - (sampling * outcome) @ arm / (sampling @ arm)
    nested = nested[:, None] - np.average(nested, weights=sampling)
    change = (arm - scored.weights.cross) * outcome + (1 - arm) * nested
    return replace(scored, scores=scored.scores + change, inflated=scored.inflated + change)
