"""How far each feature is from what it measures, by simulated remeasurement (Cook and Stefanski 1994).

A wide block's scores hold the noise of its columns. Some subjects are repeated below the others, with fresh noise added
to their scores. Every feature is computed for both, and how it differs between them is a draw of its own noise,
however the feature was made.
"""

from dataclasses import dataclass, replace

import numpy as np

from mediencoder.features.terms import Term, residualised, standardised
from mediencoder.representation.unsupervised.blocks import EncodedBlock

MOST_REMEASURED = 10_000


def remeasured(n: int) -> np.ndarray:
    """The subjects that are measured again: everyone, or in a large study enough."""
    return np.linspace(0, n - 1, min(n, MOST_REMEASURED)).astype(int)


@dataclass(frozen=True)
class Remeasurement:
    """One block's scores, and fresh noise for them."""

    scores: np.ndarray
    """Standardised: (n, k)."""
    rows: np.ndarray
    noise: np.ndarray | None = None
    """(rows, k); None for a block that is taken as measured."""
    reliability: float = np.nan
    """The share of the scores' total variance that is not noise."""

    def below(self, values: np.ndarray, follows_scores: bool = True) -> np.ndarray:
        """`values`, (n, k), and below them the same for the remeasured subjects, moved as the scores move."""
        again = values[self.rows]
        if self.noise is not None and follows_scores:
            again = again + self.noise @ np.linalg.lstsq(self.scores[self.rows], again - again.mean(0), rcond=1e-6)[0]
        return np.vstack([values, again])

    def own_parts(self, columns: np.ndarray) -> np.ndarray:
        """What the scores leave of those columns, standardised, with the remeasured subjects below."""
        if not columns.size:
            return self.below(columns, False)
        return standardised(residualised(self.below(columns, False), self.below(self.scores)))


def remeasure(block: EncodedBlock, selected: np.ndarray, rows: np.ndarray, depth: int) -> Remeasurement:
    """Columns that are summed under random signs lose their factors and keep their noise, whatever its law.

    The `selected` columns are in the regressions themselves, so their noise is no error.
    """
    scores, axes = standardised(block.summary), block.reduction.axes
    if axes is None:
        return Remeasurement(scores, rows)
    # As in the spectral step, the draw is fixed: it is the same in every split and for every seed.
    rng = np.random.default_rng([0, depth])
    signs = rng.choice([-1.0, 1.0], len(axes))
    signs[selected] = 0
    scale = (signs * block.columns.spread / block.reduction.scale).astype(np.float32)
    noise = residualised(block.columns.combine(axes * scale[:, None]), scores)
    noise *= np.sqrt(len(axes) / max(len(axes) - scores.shape[1], 1))  # each score takes one column's worth of it
    reliability = max(1 - float(noise.var(0).sum() / block.summary.var(0).sum()), 0.0)
    return Remeasurement(
        scores, rows, noise[rng.permutation(len(noise))[: len(rows)]] / block.summary.std(0), reliability
    )


def with_noise(term: Term, rows: np.ndarray) -> Term:
    """A term whose last rows are the remeasured subjects', as the subjects' values and their noise."""
    values, again = np.split(term.values, [len(term.values) - len(rows)])
    noise = again - values[rows]
    return replace(term, values=values, noise=noise if np.abs(noise).max(initial=0) > 1e-6 else None)
