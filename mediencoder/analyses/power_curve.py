"""From the tests of simulated studies to power, and to the number of subjects for a given power.

A study's margin is its estimate over the half of its interval that faces 0, so it finds the effect if that is above 1.
Each quantile of the margins grows about in a line with √n. Interpolating them, and not the shares above 1, draws on
sizes at which nearly every study, or nearly none, finds the effect.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

Margins = Mapping[int, np.ndarray]
"""By size. A study that could not be fitted has NaN, and counts as having found nothing."""
RESAMPLES = 1000


def monte_carlo_error(found: int, count: int) -> float:
    """The standard error of a share, with Agresti and Coull's added counts so that it is never 0."""
    share = (found + 2) / (count + 4)
    return float(np.sqrt(share * (1 - share) / count))


def power_table(margins: Margins) -> pd.DataFrame:
    """Each size's share of studies that found the effect, with its error and its exact 95% interval."""
    rows = []
    for n, own in sorted(margins.items()):
        found, count = int((own > 1).sum()), len(own)
        low = special.betaincinv(found, count - found + 1, 0.025) if found else 0.0
        high = special.betaincinv(found + 1, count - found, 0.975) if found < count else 1.0
        rows.append([n, found / count, monte_carlo_error(found, count), low, high, count, int(np.isnan(own).sum())])
    return pd.DataFrame(
        rows, columns=["n", "power", "power_mcse", "power_low", "power_high", "replications", "failures"]
    )


def _paths(margins: Margins, levels: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """√n from 0 on, and each of those quantiles of the margins there: (sizes + 1, levels). None ever falls."""
    sizes = sorted(margins)
    by_chance = special.ndtri(levels) / special.ndtri((1 + confidence) / 2)
    quantiles = np.array([np.quantile(np.nan_to_num(margins[n]), levels, method="median_unbiased") for n in sizes])
    rising = (np.maximum.accumulate(quantiles) + np.minimum.accumulate(quantiles[::-1])[::-1]) / 2
    return np.sqrt([0, *sizes]), np.vstack([np.minimum(by_chance, rising[0]), rising])


def size_for(margins: Margins, target: float, confidence: float) -> float:
    """The n at which power reaches `target`. Past the largest size it is extrapolated, and may be infinite."""
    roots, path = _paths(margins, np.array([1 - target]), confidence)
    path = path[:, 0]
    above = int(np.argmax(path > 1)) if path[-1] > 1 else len(path) - 1
    below = above - 1 if path[-1] > 1 else 0
    if (rise := path[above] - path[below]) <= 0:
        return np.inf
    return float(roots[below] + (1 - path[below]) / rise * (roots[above] - roots[below])) ** 2


def size_interval(margins: Margins, target: float, confidence: float) -> tuple[float, float]:
    """The range that 95% of resamples of the simulated studies give."""
    rng = np.random.default_rng(0)
    resamples = ({n: rng.choice(own, len(own)) for n, own in sorted(margins.items())} for _ in range(RESAMPLES))
    low, high = np.quantile(
        [size_for(each, target, confidence) for each in resamples], [0.025, 0.975], method="nearest"
    )
    return float(low), float(high)


def curve(margins: Margins, confidence: float, points: int = 60) -> pd.Series:
    """Power by n, between the smallest and the largest size."""
    roots, paths = _paths(margins, (np.arange(200) + 0.5) / 200, confidence)
    sizes = np.geomspace(min(margins), max(margins), points)
    return pd.Series(np.mean([np.interp(np.sqrt(sizes), roots, path) > 1 for path in paths.T], axis=0), sizes)
