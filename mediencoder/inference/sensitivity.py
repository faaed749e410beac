"""How far an unmeasured mediator–outcome confounder could move the indirect effect.

Let U be unrelated to treatment given the covariates, and add c·U to the outcome. The outcome regression then absorbs
c·E[U | mediators], and θ(a, 0) is off by that function's mean under the cross-world weights less its mean under the
arm's own. By Cauchy–Schwarz the error is at most

    σ · χ · sqrt(R²_outcome · R²_mediators / (1 − R²_mediators))

where σ² is the outcome's residual variance and χ² the mean square of the difference of those two weights. The
confounder is taken to be as strong in each arm, so `scale` is σ·χ within each arm, averaged by the arms' shares.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.inference.effects import contrasts, critical_value, row_name, standard_errors
from mediencoder.inference.estimates import Estimates, mean_covariance
from mediencoder.inference.records import Predictions, Scored, pairs_of


def _scale(cohort: Cohort, arm: int, predictions: Predictions, scored: Scored) -> tuple[float, np.ndarray]:
    """σ·χ in one split, and each subject's influence on it with the weights taken as given."""
    pairs, share = pairs_of(len(cohort.levels)), cohort.row_weights / cohort.row_weights.sum()
    own, cross = (scored.weights.cross[:, pairs.index(pair)] for pair in ((arm, arm), (arm, 0)))
    gap = (cross / (share @ cross) - own / (share @ own)) / scored.unit
    squares, scale, influence = np.column_stack([predictions.residuals[:, 1], gap]) ** 2, 0.0, np.zeros(cohort.n)
    arms = np.zeros(cohort.n, int) if cohort.dose else cohort.treatment
    for among in (arms == each for each in np.unique(arms)):
        reach = share[among].sum()
        moments = share[among] @ squares[among] / reach
        if (part := float(np.sqrt(moments.prod()))) > 0:
            scale += reach * part
            influence[among] = (squares[among] - moments) @ moments[::-1] / (2 * part)
    return scale, influence


def strength(r2_mediators: np.ndarray | float, r2_outcome: np.ndarray | float) -> np.ndarray:
    """The largest bias of a confounder with those partial R², in units of `scale`."""
    return np.sqrt(r2_outcome * r2_mediators / (1 - r2_mediators))


def _equal_r2(needed: float) -> float:
    """The R² that, on both sides, has that strength."""
    return 2 / (1 + np.sqrt(1 + 4 / needed**2)) if needed > 0 else 0.0


def _strength_to_reach_zero(row: dict[str, float]) -> float:
    """The least strength at which the interval around the bounds holds 0: a root of a quadratic."""
    size, critical = abs(row["estimate"]), row["critical"]
    a = row["scale"] ** 2 - (critical * row["scale_error"]) ** 2
    b = size * row["scale"] - critical**2 * np.sign(row["estimate"]) * row["scale_covariance"]
    c = size**2 - (critical * row["std_error"]) ** 2
    if c <= 0:
        return 0.0
    below = b + np.sqrt(max(b**2 - a * c, 0))
    return c / below if below > 0 else np.inf


def sensitivity_table(
    cohort: Cohort, splits: Sequence[tuple[Predictions, Scored]], estimates: Estimates, confidence: float
) -> pd.DataFrame:
    """Per indirect effect, the robustness values and all that `bounds` needs."""
    rows = {}
    for arm in range(1, len(cohort.levels)):
        name = row_name("indirect", cohort.levels, arm)
        contrast = contrasts(cohort.levels)[name]
        scales, influences = zip(*(_scale(cohort, arm, *split) for split in splits), strict=True)
        effect = np.mean([scored.inflated @ contrast for _, scored in splits], axis=0)
        both = np.column_stack([effect, np.mean(influences, axis=0)])
        covariance = mean_covariance(both, cohort.row_weights, cohort.clusters)
        row = {
            "estimate": float(contrast @ estimates.theta),
            "std_error": float(standard_errors(contrast, estimates.covariance)),
            "scale": float(np.mean(scales)),
            "scale_error": np.sqrt(covariance[1, 1]),
            "scale_covariance": covariance[0, 1],
            "critical": critical_value(confidence, estimates.dof),
        }
        needed = abs(row["estimate"]) / row["scale"] if row["scale"] > 0 else np.inf
        rows[name] = {
            "robustness_value": _equal_r2(needed),
            "robustness_value_ci": _equal_r2(_strength_to_reach_zero(row)),
            **row,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("effect")


def bounds(row: pd.Series | pd.DataFrame, confounding: np.ndarray) -> dict[str, np.ndarray]:
    """The range of an indirect effect under confounding of that `strength`, and an interval around the range."""

    def limits(side: int) -> tuple[np.ndarray, np.ndarray]:
        shift = side * confounding
        variance = row["std_error"] ** 2 + 2 * shift * row["scale_covariance"] + (shift * row["scale_error"]) ** 2
        bound = row["estimate"] + shift * row["scale"]
        return bound, bound + side * row["critical"] * np.sqrt(np.maximum(variance, 0))

    (low, ci_low), (high, ci_high) = limits(-1), limits(1)
    return {"low": low, "high": high, "ci_low": ci_low, "ci_high": ci_high}
