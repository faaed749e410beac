"""Inverse-variance meta-analysis of many quantities at once."""

import numpy as np
import pandas as pd
from scipy import special


def inverse_variances(estimates: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Each cohort's weight, which is 0 where it has no estimate with a finite, positive standard error."""
    usable = np.isfinite(estimates) & np.isfinite(errors) & (errors > 0)
    return np.where(usable, 1 / np.square(np.where(usable, errors, 1)), 0)


def combine(estimates: pd.DataFrame, errors: pd.DataFrame, confidence: float) -> pd.DataFrame:
    """Pool each row over the columns, which are cohorts.

    The first five columns are those of the common-effect model. The random-effects model has DerSimonian and Laird's
    τ². Its usual interval is far too short with few cohorts, so this one is Hartung and Knapp's: it uses Student's t,
    and a standard error that is raised, but never lowered, to match the cohorts' scatter.
    """
    weights = inverse_variances(estimates.to_numpy(float), errors.to_numpy(float))
    values, used, level = np.where(weights > 0, estimates, 0), (weights > 0).sum(1), (1 + confidence) / 2
    dof = np.where(used > 1, used - 1, np.nan)

    def weighted(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        total = np.where(used > 0, weights.sum(1), np.nan)
        mean = (weights * values).sum(1) / total
        return mean, total**-0.5, (weights * np.square(values - mean[:, None])).sum(1)

    with np.errstate(invalid="ignore", divide="ignore"):
        mean, error, q = weighted(weights)
        excess = np.maximum(q - dof, 0)
        between = excess / (weights.sum(1) - np.square(weights).sum(1) / weights.sum(1))
        random, random_error, scatter = weighted(weights / (1 + weights * between[:, None]))
        widened = random_error * np.sqrt(np.maximum(scatter / dof, 1))
        reach, random_reach = special.ndtri(level) * error, special.stdtrit(dof, level) * widened
        columns = {
            "estimate": mean,
            "std_error": error,
            "ci_low": mean - reach,
            "ci_high": mean + reach,
            "p_value": 2 * special.ndtr(-np.abs(mean / error)),
            "random_estimate": random,
            "random_std_error": random_error,
            "random_ci_low": random - random_reach,
            "random_ci_high": random + random_reach,
            "random_p_value": 2 * special.stdtr(dof, -np.abs(random / widened)),
            "i_squared": excess / np.maximum(q, dof),
            "tau_squared": between,
            "cochran_q": np.where(used > 1, q, np.nan),
            "heterogeneity_p": special.chdtrc(dof, q),
            "cohorts": used,
        }
    return pd.DataFrame(columns, estimates.index)
