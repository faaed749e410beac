"""Ordered layers: a layer's share is what the indirect effect gains when it joins the earlier ones (Zhou 2022)."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mediencoder.inference.records import Scored, pairs_of


def shares(by_depth: Sequence[Scored], arms: int) -> list[Scored]:
    """For each layer, scores whose indirect effect is its share, from those with the first 1, 2, ... layers."""
    pairs = pairs_of(arms)
    own, cross = ([pairs.index((a, a * both)) for a in range(1, arms)] for both in (1, 0))

    def joined(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        values = later.copy()
        values[:, own] = earlier[:, cross]
        return values

    found = [by_depth[0]]
    for earlier, later in itertools.pairwise(by_depth):
        changes = {
            name: joined(getattr(earlier, name), getattr(later, name)) for name in ("scores", "inflated", "luck")
        }
        weights = replace(later.weights, cross=joined(earlier.weights.cross, later.weights.cross))
        found.append(replace(later, weights=weights, **changes))
    return found
