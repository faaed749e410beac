"""From each θ to the table of effects, as differences."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from mediencoder.inference.estimates import Estimates
from mediencoder.inference.records import pairs_of

MAIN = ("indirect", "direct", "total")
DOSE_ROWS = (*MAIN, "proportion_mediated")
"""The rows that a dose has."""
COLUMNS = ["estimate", "std_error", "ci_low", "ci_high", "p_value"]

# Each effect is the first θ minus the second; 1 stands for the arm being compared and 0 for the reference.
_DIFFERENCES = {
    "indirect": ((1, 1), (1, 0)),
    "direct": ((1, 0), (0, 0)),
    "total": ((1, 1), (0, 0)),
    "indirect_control": ((0, 1), (0, 0)),
    "direct_treated": ((1, 1), (0, 1)),
}
_THETAS = {"theta_11": (1, 1), "theta_10": (1, 0), "theta_01": (0, 1)}


def row_name(effect: str, levels: Sequence[str], arm: int) -> str:
    """The row of one arm's effect: `indirect` with two arms, `indirect[level]` with more."""
    return effect if len(levels) == 2 else f"{effect}[{levels[arm]}]"


def main_rows(levels: Sequence[str]) -> list[str]:
    """The rows of every arm's indirect, direct and total effects."""
    return [row_name(effect, levels, arm) for arm in range(1, len(levels)) for effect in MAIN]


def _pick(pair: tuple[int, int], arm: int, arms: int) -> np.ndarray:
    pairs = pairs_of(arms)
    return np.eye(len(pairs))[pairs.index((pair[0] * arm, pair[1] * arm))]


def contrasts(levels: Sequence[str]) -> dict[str, np.ndarray]:
    """Each effect's coefficients on the θ, by row name."""
    arms = len(levels)
    return {
        row_name(effect, levels, arm): _pick(first, arm, arms) - _pick(second, arm, arms)
        for arm in range(1, arms)
        for effect, (first, second) in _DIFFERENCES.items()
    }


def main_contrasts(levels: Sequence[str]) -> np.ndarray:
    """The coefficients of `main_rows`, a row each."""
    rows = contrasts(levels)
    return np.array([rows[name] for name in main_rows(levels)])


def theta_names(levels: Sequence[str]) -> list[str]:
    """The row of each θ, in the order of `pairs_of`."""
    others = pairs_of(len(levels))[1:]
    return ["theta_00", *(row_name(f"theta_{min(a, 1)}{min(b, 1)}", levels, max(a, b)) for a, b in others)]


def critical_value(confidence: float, dof: float) -> float:
    """How many standard errors a two-sided interval reaches: Student's t, or normal where `dof` is infinite."""
    level = (1 + confidence) / 2
    return float(special.ndtri(level) if np.isinf(dof) else special.stdtrit(dof, level))


def two_sided_p(statistic: np.ndarray, dof: float) -> np.ndarray:
    """The p-value of each t statistic."""
    return 2 * (special.ndtr(-np.abs(statistic)) if np.isinf(dof) else special.stdtr(dof, -np.abs(statistic)))


def standard_errors(coefficients: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The standard error of each row of `coefficients` times the θ."""
    return np.sqrt(np.maximum(np.sum(coefficients @ covariance * coefficients, axis=-1), 0))


def wald_table(rows: dict[str, np.ndarray], estimates: Estimates, confidence: float) -> pd.DataFrame:
    """The estimate, interval and p-value of each named combination of the θ."""
    coefficients = np.array(list(rows.values()))
    estimate, error = coefficients @ estimates.theta, standard_errors(coefficients, estimates.covariance)
    reach = critical_value(confidence, estimates.dof) * error
    statistic = np.divide(estimate, error, out=np.where(estimate == 0, 0.0, np.inf), where=error > 0)
    values = [estimate, error, estimate - reach, estimate + reach, two_sided_p(statistic, estimates.dof)]
    return pd.DataFrame(np.column_stack(values), pd.Index(list(rows), name="effect"), COLUMNS)


def fieller(values: np.ndarray, covariance: np.ndarray, critical: float) -> tuple[float, float]:
    """Fieller's interval for `values[0] / values[1]`; the whole line when the denominator may be 0."""
    form = np.outer(values, values) - critical**2 * covariance
    if form[1, 1] <= 0:
        return -np.inf, np.inf
    root = np.sqrt(max(form[0, 1] ** 2 - form[0, 0] * form[1, 1], 0))
    return (form[0, 1] - root) / form[1, 1], (form[0, 1] + root) / form[1, 1]


def _proportion(both: np.ndarray, estimates: Estimates, criticals: list[float], p_value: float) -> list[float]:
    values, covariance = both @ estimates.theta, both @ estimates.covariance @ both.T
    limits = [limit for critical in criticals for limit in fieller(values, covariance, critical)]
    ratio, error = np.nan, np.inf
    if values[1] != 0:
        ratio = values[0] / values[1]
        error = float(standard_errors(np.array([1, -ratio]) / values[1], covariance))
    return [ratio, error, *limits[:2], p_value, *limits[2:]]


def simultaneous_critical_value(estimates: Estimates, levels: Sequence[str], confidence: float) -> float:
    """How many standard errors intervals must reach to hold every arm's three main effects at once (max-t)."""
    coefficients = main_contrasts(levels)
    # The draws only evaluate a quantile, so they are fixed rather than tied to the run's seed.
    generator, count = np.random.default_rng(0), 50_000
    draws = generator.multivariate_normal(0 * estimates.theta, estimates.covariance, count, "ignore", method="eigh")
    errors = standard_errors(coefficients, estimates.covariance)
    largest = np.abs(draws @ coefficients.T / np.where(errors > 0, errors, np.inf)).max(1)
    if np.isfinite(estimates.dof):
        largest /= np.sqrt(generator.chisquare(estimates.dof, count) / estimates.dof)
    return max(float(np.quantile(largest, confidence)), critical_value(confidence, estimates.dof))


def with_simultaneous(table: pd.DataFrame, critical: float) -> pd.DataFrame:
    """The table with a second interval, `critical` standard errors to each side."""
    reach = critical * table["std_error"]
    return table.assign(simultaneous_low=table["estimate"] - reach, simultaneous_high=table["estimate"] + reach)


def as_risks(estimates: Estimates, n: int) -> Estimates:
    """The estimates with each θ kept half a subject inside [0, 1], so that ratios of them exist."""
    return replace(estimates, theta=np.clip(estimates.theta, 0.5 / n, 1 - 0.5 / n))


def effects_table(estimates: Estimates, levels: Sequence[str], confidence: float, binary: bool = False) -> pd.DataFrame:
    """Every effect and θ, with its standard error, interval and p-value against 0.

    Parameters
    ----------
    estimates
        The θ and their covariance.
    levels
        The arms, the reference first. With more than two, rows are named like `indirect[level]`, and the columns
        `simultaneous_low` and `simultaneous_high` are added.
    confidence
        Level of the intervals.
    binary
        Whether each θ is a risk, whose interval stays in [0, 1].
    """
    arms, differences = len(levels), contrasts(levels)
    thetas = {row_name(name, levels, a): _pick(pair, a, arms) for a in range(1, arms) for name, pair in _THETAS.items()}
    thetas["theta_00"] = _pick((0, 0), 0, arms)
    table = wald_table(differences | thetas, estimates, confidence)
    criticals = [critical_value(confidence, estimates.dof)]
    if arms > 2:
        criticals.append(simultaneous_critical_value(estimates, levels, confidence))
        table = with_simultaneous(table, criticals[1])
    if binary:
        limits = [column for column in table if column.endswith(("_low", "_high"))]
        table.loc[list(thetas), limits] = table.loc[list(thetas), limits].clip(0, 1)
        table.loc[list(differences), limits] = table.loc[list(differences), limits].clip(-1, 1)
    proportions = [row_name("proportion_mediated", levels, arm) for arm in range(1, arms)]
    for arm, name in enumerate(proportions, 1):
        indirect, total = (row_name(effect, levels, arm) for effect in ("indirect", "total"))
        both = np.array([differences[indirect], differences[total]])
        # The proportion is 0 exactly when the indirect effect is, so they share a p-value.
        table.loc[name] = _proportion(both, estimates, criticals, table["p_value"][indirect])
    return table.loc[[*differences, *proportions, *thetas]]
