"""A real exposure, covariates and matrix, with only the outcome simulated."""

from dataclasses import replace

import numpy as np

from mediencoder.config.simulate import Simulate
from mediencoder.simulation.law import Link
from mediencoder.simulation.outcomes import with_outcome
from mediencoder.simulation.paths import Paths, People
from mediencoder.simulation.planted_questions import change_in, real_fields
from mediencoder.simulation.simulated import Simulated
from mediencoder.simulation.source import Source

_ACTING = 10


def simulate_outcome(
    spec: Simulate, source: Source, mechanism_rng: np.random.Generator, rng: np.random.Generator
) -> Simulated:
    """Ten columns act, from the third that the exposure moves most.

    The truth is these subjects' own: each column's slope times its least-squares step with the exposure. Layers,
    matched sets and follow-up are left out.
    """
    rows = source.rows(spec.n, rng)
    real = replace(source.cohort.take(rows), layers={})
    exposure, confounders, columns = source.exposure[rows], source.confounders[rows], source.mediators[rows]
    root = np.sqrt(real.row_weights)[:, None]
    steps = (np.linalg.pinv(root * np.column_stack([exposure, np.ones(real.n), confounders]))[0] * root.T)[0] @ columns
    most_moved = np.argsort(-np.abs(steps))[: len(steps) // 3]
    acting = mechanism_rng.choice(most_moved, min(_ACTING, len(most_moved)), replace=False)
    slope = spec.strength * 0.6 * np.sign(steps[acting]) / np.sqrt(len(acting))
    paths = Paths(np.array([0.5 / (2 * exposure.std() if real.dose else 1)]), steps[None, acting], slope)
    people = People(
        confounders,
        exposure,
        untreated=columns[:, acting] - np.outer(exposure, steps[acting]),
        rest=confounders @ mechanism_rng.uniform(0.2, 0.6, confounders.shape[1]),
        weights=real.weights,
    )
    fields = real_fields(real, columns)
    simulated = with_outcome(paths, people, people, fields, change_in(real), Link("continuous"), rng)
    return replace(simulated, active=frozenset(real.mediators.names[j] for j in acting if spec.strength))
