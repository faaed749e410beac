"""Effects as ratios, where total = direct × indirect, and their E-values."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from mediencoder.errors import InputError
from mediencoder.inference.effects import contrasts, simultaneous_critical_value, wald_table, with_simultaneous
from mediencoder.inference.estimates import Estimates


def ratio_table(estimates: Estimates, levels: Sequence[str], confidence: float, scale: str) -> pd.DataFrame:
    """Each effect as a ratio of risks, odds or means. `std_error` is that of the log ratio."""
    theta, odds = estimates.theta, scale == "odds_ratio"
    if theta.min() <= 0 or (odds and theta.max() >= 1):
        raise InputError(
            f"The {scale} needs means that are positive{' and below 1' * odds}, but the estimated means run from "
            f"{theta.min():.3g} to {theta.max():.3g}. Report the differences in `effects`, or fit the outcome on a "
            "scale where it is positive."
        )
    slope = 1 / (theta * (1 - theta)) if odds else 1 / theta
    stretch = np.outer(slope, slope)
    logs = Estimates(
        special.logit(theta) if odds else np.log(theta),
        estimates.sampling * stretch,
        estimates.splitting * stretch,
        estimates.dof,
    )
    table = wald_table(contrasts(levels), logs, confidence)
    if len(levels) > 2:
        table = with_simultaneous(table, simultaneous_critical_value(logs, levels, confidence))
    ratios = table.columns.difference(["std_error", "p_value"])
    with np.errstate(over="ignore"):
        table[ratios] = np.exp(table[ratios])
    return table


def e_values(risk_ratios: pd.DataFrame) -> pd.DataFrame:
    """The least confounding, as a risk ratio with each side, that could explain each ratio and its interval away."""

    def needed(ratio: pd.Series) -> pd.Series:
        away = np.maximum(ratio, 1 / ratio)
        return away + np.sqrt(away * (away - 1))

    nearest_to_one = risk_ratios["ci_low"].clip(lower=1) * risk_ratios["ci_high"].clip(upper=1)
    return pd.DataFrame({"e_value": needed(risk_ratios["estimate"]), "e_value_ci": needed(nearest_to_one)})
