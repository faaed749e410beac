"""True effects, and the oracle that knows the hidden factors and every nuisance function."""

import functools

import numpy as np
from scipy.stats import qmc

from mediencoder.inference.effects import row_name
from mediencoder.inference.records import pairs_of
from mediencoder.simulation.law import Law, Link
from mediencoder.simulation.sampling import Subjects

POPULATION = 2**13


@functools.cache
def population_points(dimension: int) -> np.ndarray:
    """Fixed Sobol points in the unit cube. Means over them give each θ to about three decimals."""
    return qmc.Sobol(dimension, seed=0).random(POPULATION).clip(1e-9, 1 - 1e-9)


def oracle_scores(law: Law, link: Link, subjects: Subjects) -> np.ndarray:
    """The scores (n, pairs) under the true nuisance functions, with each weight scaled to mean 1."""
    in_arm = subjects.treatment[:, None] == np.arange(law.arms)
    observed = ~np.isnan(subjects.outcome)
    outcome = np.where(observed, subjects.outcome, 0)
    regression, density = link.mean(law.signal(subjects.mediators)), law.log_density(subjects.mediators)

    def scaled(weight: np.ndarray) -> np.ndarray:
        return weight / (np.average(weight, weights=subjects.weights) or 1.0)

    scores = link.nested(law)
    for j, (a, b) in enumerate(pairs_of(law.arms)):
        cross = (
            in_arm[:, a] * observed / subjects.response / law.propensity[:, a] * np.exp(density[:, b] - density[:, a])
        )
        arm = in_arm[:, b] / law.propensity[:, b]
        scores[:, j] += scaled(cross) * (outcome - regression[:, a]) + scaled(arm) * (regression[:, a] - scores[:, j])
    return scores


def effects_of(theta: np.ndarray, levels: tuple[str, ...]) -> dict[str, float]:
    """Every row of `effects`, from θ in the order of `pairs_of`."""
    effects: dict[str, float] = {}
    for arm in range(1, len(levels)):
        t00, (t11, t10, t01) = theta[0], theta[3 * arm - 2 : 3 * arm + 1]
        rows = {
            "indirect": t11 - t10,
            "direct": t10 - t00,
            "total": t11 - t00,
            "indirect_control": t01 - t00,
            "direct_treated": t11 - t01,
            "proportion_mediated": (t11 - t10) / (t11 - t00) if t11 != t00 else np.nan,
            "theta_11": t11,
            "theta_10": t10,
            "theta_01": t01,
        }
        effects |= {row_name(name, levels, arm): float(value) for name, value in rows.items()}
    return effects | {"theta_00": float(theta[0])}
