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

    def share(later: Scored, earlier: Scored, columns: list[int]) -> Scored:
        def joined(values: np.ndarray, before: np.ndarray) -> np.ndarray:
            values = values.copy()
            values[:, own] = before[:, columns]
            return values

        return replace(
            later,
            scores=joined(later.scores, earlier.scores),
            inflated=joined(later.inflated, earlier.inflated),
            selection=joined(later.selection, earlier.selection),
            shrinkage=joined(later.shrinkage, earlier.shrinkage) if later.shrinkage.size else later.shrinkage,
            weights=replace(later.weights, cross=joined(later.weights.cross, earlier.weights.cross)),
        )

    later_shares = (share(later, earlier, cross) for earlier, later in itertools.pairwise(by_depth))
    return [share(by_depth[0], by_depth[-1], own), *later_shares]
