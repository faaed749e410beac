"""Which columns of a wide block stand out by their strength: the sum of their squared z with treatment and outcome."""

import numpy as np


def threshold(idle: np.ndarray | float, width: int) -> np.ndarray:
    """The strength that so many of `width` idle columns pass."""
    return -2 * np.log(np.minimum(idle / width, 1))


def discoveries(strength: np.ndarray, idle_share: float, width: int) -> int:
    """How many columns of a falling `strength` stand out, at that false discovery rate."""
    ranks = np.arange(1, len(strength) + 1)
    return int(ranks[strength >= threshold(idle_share * ranks, width)].max(initial=0))
