"""The few cells of a column that lie beyond a gap which its own tail can't explain."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

LEAST_RATIO = 2.5
"""How many times as far from the median an outlier lies as the farthest other value."""
MOST_OUTLIERS = 0.1
"""A larger share of a column is a second mode."""
_TAIL, _SHORTEST_TAIL = 30, 6
_TAIL_INDEX_FLOORS = 0.05, 0.35
"""Ties would put the tail index at 0. Its floor is the column's rounding step over its reach, held between these."""


@dataclass(frozen=True)
class Outliers:
    """The cells beyond a column's most surprising gap."""

    rows: np.ndarray
    """The farthest first."""
    ratio: float
    """Of the distances from the median on the two sides of the widest gap."""
    chance: float
    """A p-value for so wide a gap, anywhere in the tail."""
    light_tailed: bool
    """Whether the other values reach little farther than a normal sample would."""

    def flagrant(self, columns: int = 1) -> bool:
        """Whether they are beyond doubt, though so many columns were searched."""
        plain = self.ratio >= 5 if self.light_tailed else self.ratio >= 7 and self.chance < 5e-3
        # Cells that outweigh a whole column need less proof.
        return plain or self.chance * columns < 2e-4 or (self.ratio >= 10 * columns**0.5 and self.chance < 0.02)

    @property
    def suspect(self) -> bool:
        """Whether they would be a surprise in a column that was picked for another reason."""
        return self.chance < 1e-3 or self.ratio >= (3 if self.light_tailed else 8)


def _chance(farthest: np.ndarray, k: int, tail: int, step: float) -> float:
    """The p-value of the gap after the k largest distances, in a Pareto tail.

    There, k times the log of the ratio between the k-th distance and the next is exponential. Its mean is the tail
    index, for which Hill's estimator takes the distances below the gap; the ratio of the two has an F distribution.
    """
    below = farthest[k : k + tail + 1]
    floor = np.clip(step / below[0], *_TAIL_INDEX_FLOORS)
    index, size = max(np.log(below[:-1] / below[-1]).mean(), floor), len(below) - 1
    # Equal values count for little more than one, and the last factor pays for trying every k.
    distinct = len(np.unique(farthest[:k]))
    spacing = (distinct + np.log(k / distinct)) * np.log(farthest[k - 1] / below[0])
    return float((1 + spacing / (size * index)) ** -size * distinct * (distinct + 1))


def outliers(values: np.ndarray) -> Outliers | None:
    """The cells that lie at least `LEAST_RATIO` times as far from the median as all others. NaN is passed over.

    The gap is judged against a Pareto tail, which is heavier than that of a normal, log-normal or gamma column, so
    skew alone is no surprise.
    """
    known = np.flatnonzero(np.isfinite(values))
    n, tail = len(known), min(_TAIL, len(known) // 3)
    if tail < _SHORTEST_TAIL:
        return None
    ordered = np.sort(values[known]).astype(float)
    distances = np.abs(values[known] - ordered[n // 2], dtype=float)
    farthest = np.sort(distances[distances > 0])[::-1]
    most = max(min(int(MOST_OUTLIERS * n), len(farthest) - _SHORTEST_TAIL - 1), 0)
    ratios = farthest[:most] / farthest[1 : most + 1]
    if not (ratios >= LEAST_RATIO).any():
        return None
    step = float(np.quantile(np.diff(np.unique(ordered)), 0.5, method="lower"))
    chances = {k: _chance(farthest, k, tail, step) for k in (np.flatnonzero(ratios >= LEAST_RATIO) + 1).tolist()}
    spread = (ordered[3 * n // 4] - ordered[n // 4]) / (2 * ndtri(0.75))
    light = {k: bool(farthest[k] <= 1.25 * spread * ndtri(1 - 0.5 / n)) for k in chances}
    # A wilder cell must not hide a wild one, so the gap nearest the bulk counts if it is a surprise too.
    k = max(k for k, chance in chances.items() if light[k] or chance <= max(min(chances.values()), 1e-4))
    beyond = np.flatnonzero(distances >= farthest[k - 1])
    rows = known[beyond[np.argsort(-distances[beyond], kind="stable")]]
    return Outliers(rows, float(ratios[[j - 1 for j in chances if j <= k]].max()), min(chances.values()), light[k])
