"""A known effect of two arms, planted in a user's real matrix."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.simulate import Simulate
from mediencoder.inference.records import pairs_of
from mediencoder.simulation.factors import standardised
from mediencoder.simulation.law import Law, Link
from mediencoder.simulation.planted_questions import plant_question, units_of_assignment
from mediencoder.simulation.sampling import Subjects
from mediencoder.simulation.simulated import Simulated
from mediencoder.simulation.source import Source
from mediencoder.simulation.truth import oracle_scores


def plant(spec: Simulate, source: Source, mechanism_rng: np.random.Generator, rng: np.random.Generator) -> Simulated:
    """Let a simulated treatment move one real component and three single columns, which move the outcome."""
    real, confounders = source.cohort, source.confounders
    if real.dose or real.follow_up or real.layers or real.matched is not None:
        return plant_question(spec, source, mechanism_rng, rng)
    (matrix,) = source.matrices
    untreated, movement, felt = matrix.pick(mechanism_rng)
    push = spec.strength * mechanism_rng.uniform(0.3, 0.6, len(movement))
    slope = mechanism_rng.uniform(0.4, 0.8, len(movement))
    # Only what the columns show of a push is mediated. The rest of its effect is direct.
    shift = push @ felt
    direct = 0.7 + (push - shift) @ slope
    to_treatment, to_outcome = standardised(confounders @ mechanism_rng.standard_normal((confounders.shape[1], 2))).T

    treated, lottery = _assignment(source, 0.6 * to_treatment, rng)
    design = np.column_stack([np.ones(real.n), confounders])
    fitted = design @ np.linalg.lstsq(design, untreated, rcond=None)[0]
    # For the real mediators this law is a Gaussian fit, which leaves the oracle consistent but not quite efficient.
    law = Law(
        propensity=np.column_stack([1 - treated, treated]),
        mediator_mean=fitted[:, None] + np.outer([0, 1], shift),
        mediator_root=np.linalg.cholesky(np.cov((untreated - fitted).T) + 1e-6 * np.eye(len(shift))).T,
        baseline=(0.5 * to_treatment + 0.5 * to_outcome)[:, None] + [0, direct],
        slope=np.tile(slope, (1, 2, 1)),
    )
    link = Link.of(spec.outcome_kind, law, spec.event_rate)
    counterfactuals = np.column_stack([link.mean(law.signal(untreated + b * shift)[:, a]) for a, b in pairs_of(2)])

    treatment = (lottery < treated).astype(int)
    acting = untreated + np.outer(treatment, shift)
    outcome = link.draw(law.signal(acting)[np.arange(real.n), treatment], rng.standard_normal(real.n), rng)
    mediators = Block.of(matrix.values + np.outer(treatment, push @ movement).astype(np.float32), real.mediators.names)
    cohort = Cohort(real.ids, treatment, outcome, real.covariates, mediators, real.exact)
    rows = source.rows(spec.n, rng)
    cohort = replace(cohort, clusters=real.clusters, weights=real.weights).take(rows)
    scores = oracle_scores(
        replace(
            law, propensity=law.propensity[rows], mediator_mean=law.mediator_mean[rows], baseline=law.baseline[rows]
        ),
        link,
        Subjects(confounders[rows], cohort.treatment, acting[rows], cohort.outcome, cohort.clusters, cohort.weights),
    )
    return Simulated(cohort, np.average(counterfactuals, 0, real.weights), np.average(scores, 0, cohort.weights))


def _assignment(source: Source, index: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Propensities that give the real share treated, and a lottery. Both go by cluster if the real treatment does."""
    real, unit = source.cohort, units_of_assignment(source.cohort)
    index = (np.bincount(unit, index) / np.bincount(unit))[unit]
    intercept = brentq(lambda value: expit(value + index).mean() - (real.treatment > 0).mean(), -30, 30)
    return expit(intercept + index), rng.random(real.n)[unit]
