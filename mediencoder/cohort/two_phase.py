"""Two-phase samples: each assayed subject's chance of that, and what the rest of the cohort adds to the estimate."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import expit, logit

from mediencoder.cohort.risk_sets import accrued, at_risk
from mediencoder.config.constants import MOST_TILT, ROWS_PER_TOTAL


@dataclass(frozen=True)
class Subsample:
    """How the subjects of a Cohort were drawn from a larger one."""

    inverse_chances: np.ndarray
    """How many members of the whole cohort each stands for, at least 1: (n,)."""
    auxiliaries: np.ndarray
    """Variables whose totals in the whole cohort these weights reproduce: (n, k)."""

    def take(self, rows: np.ndarray) -> "Subsample":
        return Subsample(self.inverse_chances[rows], self.auxiliaries[rows])

    def influence(self, parts: np.ndarray) -> np.ndarray:
        """Rows whose cross-product is a weighted mean's covariance, from each subject's weighted part in it, (n, k).

        The covariance is the whole cohort's plus that of drawing the subsample, and the draw doesn't move what the
        auxiliaries explain (Breslow et al. 2009). Their residuals are those of the fit without the subject.
        """
        weights = self.inverse_chances[:, None]
        axes, sizes, _ = np.linalg.svd(self.auxiliaries * np.sqrt(weights - 1), full_matrices=False)
        axes, drawn = axes[:, sizes > 1e-8 * sizes.max()], parts / weights * np.sqrt(weights - 1)
        left = (drawn - axes @ (axes.T @ drawn)) / (1 - np.square(axes).sum(1, keepdims=True).clip(max=0.8))
        return np.vstack([parts / np.sqrt(weights), left * np.sqrt(weights)])


def samuelsen_chances(
    entry: np.ndarray, time: np.ndarray, cases: np.ndarray, strata: np.ndarray, controls: float
) -> np.ndarray:
    """Each subject's chance of ever being drawn, if every case draws so many `controls` from its stratum's risk set.

    That is 1 − Π (1 − controls / others at risk), over the cases in whose risk set the subject was (Samuelsen 1997).
    """
    chances, order = np.zeros(len(time)), np.argsort(strata, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
        at, tied = np.unique(time[rows][cases[rows]], return_counts=True)
        others = (at_risk(entry[rows], time[rows], at) - tied).clip(1)
        steps = tied * np.log((1 - controls / others).clip(1e-12))
        chances[rows] = -np.expm1(accrued(at, steps, time[rows]) - accrued(at, steps, entry[rows]))
    return chances


def controls_per_case(
    entry: np.ndarray, time: np.ndarray, cases: np.ndarray, strata: np.ndarray, pool: np.ndarray, drawn: int
) -> float:
    """The number of controls a case under which `drawn` members of the mask `pool` are expected to be drawn."""

    def surplus(controls: float) -> float:
        return float(samuelsen_chances(entry, time, cases, strata, controls)[pool].sum() - drawn)

    return float(len(time) if surplus(len(time)) <= 0 else brentq(surplus, 0, len(time), xtol=1e-6))


def calibrated(chances: np.ndarray, assayed: np.ndarray, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights near 1/`chances` under which the assayed have everyone's totals of the first `variables`, and those.

    This is Deville and Särndal's (1992) bounded calibration, of the part of each weight that stands for others, so that
    none falls below 1. A ridge penalty worth one subject keeps it finite where the totals can't be met.
    """
    odds, absent = (1 / chances[assayed] - 1).clip(1e-9), int((~assayed).sum())
    variables = variables[:, np.ptp(variables[assayed], axis=0) > 0]
    variables = variables[:, : min(absent, len(odds)) // ROWS_PER_TOTAL]
    variables = np.column_stack([np.ones(len(assayed)), (variables - variables.mean(0)) / variables.std(0)])
    own, tilt = variables[assayed], np.zeros(variables.shape[1])
    most, start = MOST_TILT * odds / odds.sum(), logit(1 / MOST_TILT)

    def loss(tilt: np.ndarray) -> tuple[float, np.ndarray]:
        links, wanted = start + own @ tilt, variables[~assayed].mean(0)
        shrunk = np.append(0, tilt[1:]) / len(odds)
        value = most @ np.logaddexp(0, links) - wanted @ tilt + shrunk @ tilt / 2
        return value, (most * expit(links)) @ own - wanted + shrunk

    if len(tilt) > 1:
        tilt = minimize(loss, tilt, jac=True, method="BFGS", options={"gtol": 1e-9}).x
    return 1 + absent * most * expit(start + own @ tilt), own
