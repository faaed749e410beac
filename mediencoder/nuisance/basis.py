"""The blocks of features that the regressions read. None is tested for entry: each gets the weight of its evidence."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from mediencoder.config.estimator import Nuisance

BANDS = ((1, 2), (3, 4, 5), (6, 7, 8))
"""Curves with these numbers of half waves share a penalty."""
SLOW = f"curves {BANDS[0]}"
LEADING = 8
"""The features of a block, by relevance, that get more than slopes and the slowest curves."""
KERNEL_CENTRES, KERNEL_COMPONENTS, BANDWIDTH = 150, 50, 0.6
ROWS_PER_WARP = 5
CONTINUOUS = 10
"""A feature with more distinct values than this gets curves."""
CLIP = 4.0


@dataclass(frozen=True)
class Term:
    """Features that share a penalty. They are centred, and their variances add up to 1."""

    name: str
    values: np.ndarray
    """(n, count)"""
    linear: bool = False
    """Whether it is balanced whatever the evidence. Small slopes that all follow the treatment add up unseen."""
    varies: bool = False
    """Whether its coefficients may differ with the treatment, under a second penalty."""
    shared: bool = True
    """Whether it also has coefficients that all treatments share."""


def standardised(values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Columns with mean 0 and variance 1 on `rows`; one that is constant but for rounding becomes 0."""
    centred = values - values[rows].mean(0, dtype=float)
    spread = centred[rows].std(0)
    return centred / np.where(spread > 1e-6 * np.abs(values).max(0, initial=0), spread, np.inf)


def terms_of(*blocks: tuple[str, np.ndarray], linear: bool = False, varies: bool = False) -> list[Term]:
    """A term for each named block that holds anything."""
    terms = []
    for name, values in blocks:
        values = values - values.mean(0)
        if (size := np.sqrt(np.einsum("ij,ij->", values, values) / len(values))) > 1e-8:
            terms.append(Term(name, values / size, linear, varies))
    return terms


def without(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """What least squares on the centred features `known` leaves of `values`."""
    values = values - values.mean(0)
    gram = known.T @ known
    return values - known @ np.linalg.solve(gram + 1e-9 * len(known) * np.eye(len(gram)), known.T @ values)


def angles(features: np.ndarray) -> np.ndarray:
    """The ranks of the continuous features, from 0 to π. Cosines of their multiples are bounded and orthogonal."""
    sample = features[:: max(len(features) // 2000, 1)]
    continuous = (np.diff(np.sort(sample, axis=0), axis=0) != 0).sum(0) >= CONTINUOUS
    return np.pi * (rankdata(features[:, continuous], axis=0) - 0.5) / len(features)


def curves(angles: np.ndarray, waves: tuple[int, ...]) -> np.ndarray:
    return np.hstack([np.cos(angles * wave) for wave in waves])


def by_relevance(features: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The features from the one that tells most of treatment and outcome on its own, and each one's part in that."""
    step = max(len(features) // 20_000, 1)
    ranks = np.pi * (rankdata(features[::step], axis=0) - 0.5) / len(features[::step])
    links = sum(np.square(standardised(np.cos(ranks * w)).T @ standardised(targets[::step])) for w in (1, 2, 3, 4))
    relevance = (links / np.sum(links, 0).clip(1e-12)).sum(1) + 1e-9
    order = np.argsort(-relevance, kind="stable")
    return features[:, order], relevance[order]


def bumps(features: np.ndarray, relevance: np.ndarray, count: int) -> np.ndarray:
    """The leading components of a Gaussian kernel, beyond slopes. They follow a bend in any direction, if the
    directions are few, so each feature counts in the distance by its relevance."""
    if not features.size:
        return features
    points = features.clip(-CLIP, CLIP) * np.sqrt(relevance / relevance.sum()) / BANDWIDTH
    centres = points[np.linspace(0, len(points) - 1, min(KERNEL_CENTRES, len(points))).astype(int)]

    def kernel(at: np.ndarray) -> np.ndarray:
        return np.exp(at @ centres.T - (np.square(at).sum(1)[:, None] + np.square(centres).sum(1)) / 2)

    energy, axes = np.linalg.eigh(kernel(centres))
    root = axes[:, energy > 1e-7 * energy[-1]] / np.sqrt(energy[energy > 1e-7 * energy[-1]])
    some = slice(None, None, max(len(points) // 2000, 1))
    sample = without(kernel(points[some]) @ root, standardised(features[some]))
    energy, axes = np.linalg.eigh(sample.T @ sample)
    root = root @ axes[:, energy > max(1e-3 * energy[-1], 1e-8 * len(sample))][:, ::-1][:, :count]
    return without(
        np.vstack([kernel(part) @ root for part in np.array_split(points, len(points) // 8192 + 1)]), features
    )


def warps(scores: np.ndarray, share: float) -> list[Term]:
    """Kernel components of a block's scores, the more the larger the `share` of them that is curved in the code.

    Where columns mix the factors nonlinearly, the code is a warped map of them. Treatment and outcome follow the same
    warp, so it confounds even where it is too slight for the evidence to show. It is balanced as slopes are.
    """
    count = min(int(share * len(scores) / ROWS_PER_WARP), KERNEL_COMPONENTS)
    if count < 1:
        return []
    return terms_of(("warps", bumps(standardised(scores), scores.var(0), count)), linear=True)


def covariate_terms(
    code: np.ndarray, scores: np.ndarray, singles: np.ndarray, targets: np.ndarray, settings: Nuisance
) -> tuple[list[Term], np.ndarray]:
    """The covariates' terms, and the angles of their leading features, with which a mediator's effect may vary.

    Parameters
    ----------
    code
        The covariate code beside the exact covariates, standardised.
    scores, singles
        The principal scores that the code was made from, and the single columns admitted beside them, strongest first.
    targets
        Treatment and outcome, which rank the features: (n, k).
    """
    features, relevance = by_relevance(np.hstack([code, singles[:, : LEADING // 2]]), targets)
    every, leading = angles(features), features[:, : LEADING + LEADING // 2].clip(-CLIP, CLIP)
    first = every[:, :LEADING]
    terms = terms_of(("code", code), ("leading columns", singles[:, :LEADING]), linear=True, varies=True)
    terms += terms_of(("scores", scores), ("columns", singles[:, LEADING:]), linear=True)
    if settings.curves:
        terms += terms_of(*((f"curves {band}", curves(first, band)) for band in BANDS[:2]), varies=True)
        terms += terms_of(
            ("fast curves", curves(first, BANDS[2])), ("other curves", curves(every[:, LEADING:], BANDS[0]))
        )
    if settings.products:
        one, other = np.triu_indices(leading.shape[1])
        smooth = bumps(features, relevance, KERNEL_COMPONENTS)
        terms += terms_of(("products", leading[:, one] * leading[:, other]), ("bumps", smooth))
    return terms, first


def mediator_terms(
    code: np.ndarray,
    scores: np.ndarray,
    singles: np.ndarray,
    targets: np.ndarray,
    covariate_angles: np.ndarray,
    settings: Nuisance,
) -> list[Term]:
    """The terms of a block of mediators. The arguments are as for `covariate_terms`."""
    terms = terms_of(("code", code), ("leading columns", singles[:, :LEADING]), linear=True, varies=True)
    terms += terms_of(("scores", scores), ("columns", singles[:, LEADING:]), linear=True)
    features, relevance = by_relevance(np.hstack([code, singles[:, : LEADING // 2]]), targets)
    if settings.products:
        terms += terms_of(("bumps", bumps(features, relevance, KERNEL_COMPONENTS)))
    if settings.curves:
        count = LEADING - 2
        leading, along = features[:, None, :count].clip(-CLIP, CLIP), covariate_angles[:, :count, None]
        # A mediator's effect may vary with a covariate steadily, or in a U shape.
        crossed = ((f"crossed {wave}", (np.cos(along * wave) * leading).reshape(len(code), -1)) for wave in BANDS[0])
        terms += terms_of(*crossed, varies=True)
    return terms
