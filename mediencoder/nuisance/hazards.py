"""Hazards in discrete time, proportional within strata, under empirical Bayes penalties."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mediencoder.config.constants import LINK_LIMIT, NEWTON_STEPS
from mediencoder.features.terms import Term
from mediencoder.nuisance import empirical_bayes


@dataclass(frozen=True)
class Hazard:
    """Each subject's chance of one kind of ending in each period, having reached it."""

    baseline: np.ndarray
    """(strata, periods)"""
    strata: np.ndarray
    relative: np.ndarray
    """(n,), from the fit without the subject."""

    def of(self, subjects: slice) -> np.ndarray:
        """(subjects, periods). Where no feature matters, these are Kaplan and Meier's."""
        logs = np.log1p(-self.baseline.clip(max=1 - 1e-9))
        return -np.expm1(logs[self.strata[subjects]] * self.relative[subjects, None])


def fit_hazard(
    terms: Sequence[Term],
    strata: np.ndarray,
    reached: np.ndarray,
    ended: np.ndarray,
    weights: np.ndarray,
    periods: int,
    missed: np.ndarray | None = None,
) -> Hazard:
    """Cox's model with Breslow's baseline, which is a Poisson regression given that baseline.

    Parameters
    ----------
    reached
        How many periods had passed when each subject stopped being at risk.
    ended
        Whether the last of them had this kind of ending.
    missed
        With delayed entry, how many of them had passed before the subject was at risk.
    """
    shape = strata.max() + 1, periods + 1

    def totals(values: np.ndarray, at: np.ndarray = reached) -> np.ndarray:
        return np.bincount(strata * shape[1] + at, weights * values, shape[0] * shape[1]).reshape(shape)[:, 1:]

    def baseline(link: np.ndarray) -> np.ndarray:
        leaving = totals(np.exp(link)) - (0 if missed is None else totals(np.exp(link), missed))
        return totals(1.0 * ended) / leaving[:, ::-1].cumsum(1)[:, ::-1].clip(1e-12)

    def exposed(link: np.ndarray) -> np.ndarray:
        cumulative = np.pad(baseline(link).cumsum(1), ((0, 0), (1, 0)))
        return cumulative[strata, reached] - (0 if missed is None else cumulative[strata, missed])

    link = np.zeros(len(strata))
    if terms and ended.any():
        # The endings tell as much as Kish's effective number of them, however many subjects they stand for.
        weights = weights * weights[ended].sum() / np.square(weights[ended]).sum()
        features = np.hstack([term.values for term in terms])
        groups = np.repeat(np.arange(1, len(terms) + 1), [term.values.shape[1] for term in terms])
        slopes = np.zeros(len(groups))
        for _ in range(NEWTON_STEPS):
            link = (features @ slopes).clip(-LINK_LIMIT, LINK_LIMIT)
            expected = weights * np.exp(link) * exposed(link)
            features -= expected @ features / expected.sum()
            scaled, surprise = features * np.sqrt(expected)[:, None], weights * ended - expected
            gram = scaled.T @ scaled
            moments = gram @ slopes + surprise @ features
            root = empirical_bayes.inverse_root(
                gram, empirical_bayes.penalties(gram, moments, groups, None, len(strata))
            )
            step = root @ (root.T @ moments) - slopes
            slopes += step / max(np.std(features @ step), 1)  # a step from far away can overshoot
        spread = np.square(features @ root).sum(1)
        link = (features @ slopes - spread * surprise / (1 - (spread * expected).clip(max=0.8))).clip(
            -LINK_LIMIT, LINK_LIMIT
        )
    return Hazard(baseline(link), strata, np.exp(link))
