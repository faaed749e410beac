"""Cosine bases, products and Nyström features of the codes. None is tested for entry: empirical Bayes weighs each."""

import numpy as np
from scipy.stats import rankdata

from mediencoder.config.constants import (
    BANDS,
    BANDWIDTH,
    CLIP,
    CONTINUOUS,
    LANDMARKS,
    LEADING,
    NYSTROEM_FEATURES,
)
from mediencoder.config.estimator import Nuisance
from mediencoder.features.selection import SelectedColumns
from mediencoder.features.terms import Term, residualised, standardised, terms_of

SLOW = f"cosines {BANDS[0]}"


def angles(features: np.ndarray) -> np.ndarray:
    """The ranks of the continuous features, from 0 to π. Cosines of their multiples are bounded and orthogonal."""
    sample = features[:: max(len(features) // 2000, 1)]
    continuous = (np.diff(np.sort(sample, axis=0), axis=0) != 0).sum(0) >= CONTINUOUS
    return np.pi * (rankdata(features[:, continuous], axis=0) - 0.5) / len(features)


def cosines(angles: np.ndarray, waves: tuple[int, ...]) -> np.ndarray:
    return np.hstack([np.cos(angles * wave) for wave in waves])


def by_relevance(features: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The features from the one that tells most of treatment and outcome on its own, and each one's part in that."""
    step = max(len(targets) // 20_000, 1)
    ranks = np.pi * (rankdata(features[: len(targets) : step], axis=0) - 0.5) / len(targets[::step])
    links = sum(np.square(standardised(np.cos(ranks * w)).T @ standardised(targets[::step])) for w in (1, 2, 3, 4))
    relevance = (links / np.sum(links, 0).clip(1e-12)).sum(1) + 1e-9
    order = np.argsort(-relevance, kind="stable")
    return features[:, order], relevance[order]


def nystroem(features: np.ndarray, relevance: np.ndarray) -> np.ndarray:
    """Nyström features of a Gaussian kernel (Williams and Seeger 2001), beyond slopes. They follow a bend in any
    direction, if the directions are few, so each feature counts in the distance by its relevance."""
    if not features.size:
        return features
    points = features.clip(-CLIP, CLIP) * np.sqrt(relevance / relevance.sum()) / BANDWIDTH
    centres = points[np.linspace(0, len(points) - 1, min(LANDMARKS, len(points))).astype(int)]

    def kernel(at: np.ndarray) -> np.ndarray:
        return np.exp(at @ centres.T - (np.square(at).sum(1)[:, None] + np.square(centres).sum(1)) / 2)

    energy, axes = np.linalg.eigh(kernel(centres))
    root = axes[:, energy > 1e-7 * energy[-1]] / np.sqrt(energy[energy > 1e-7 * energy[-1]])
    some = slice(None, None, max(len(points) // 2000, 1))
    sample = residualised(kernel(points[some]) @ root, standardised(features[some]))
    energy, axes = np.linalg.eigh(sample.T @ sample)
    root = root @ axes[:, energy > max(1e-3 * energy[-1], 1e-8 * len(sample))][:, ::-1][:, :NYSTROEM_FEATURES]
    return residualised(
        np.vstack([kernel(part) @ root for part in np.array_split(points, len(points) // 8192 + 1)]), features
    )


def linear_terms(code: np.ndarray, scores: np.ndarray, selected: SelectedColumns) -> list[Term]:
    """A block's slopes. Those of its code and leading columns may differ with the treatment."""
    leading, rest = np.hsplit(selected.values, [LEADING])
    sources = np.split(selected.selection.columns, [LEADING])
    return [
        *terms_of(("code", code), linear=True, varies=True),
        *terms_of(("leading columns", leading), linear=True, varies=True, sources=sources[0]),
        *terms_of(("scores", scores), linear=True),
        *terms_of(("columns", rest), linear=True, sources=sources[1]),
    ]


def covariate_terms(
    code: np.ndarray, scores: np.ndarray, selected: SelectedColumns, targets: np.ndarray, settings: Nuisance
) -> tuple[list[Term], np.ndarray]:
    """The covariates' terms, and the angles of their leading features, with which a mediator's effect may vary.

    Parameters
    ----------
    code
        The covariate code beside the exact covariates, standardised.
    scores, selected
        The principal scores that the code was made from, and the columns admitted beside them, strongest first.
    targets
        Treatment and outcome, which rank the features: (n, k).
    """
    features, relevance = by_relevance(np.hstack([code, selected.values[:, : LEADING // 2]]), targets)
    every, leading = angles(features), features[:, :LEADING].clip(-CLIP, CLIP)
    first, terms = every[:, :LEADING], linear_terms(code, scores, selected)
    if settings.curves:
        terms += terms_of(*((f"cosines {band}", cosines(first, band)) for band in BANDS), varies=True)
        terms += terms_of(("other cosines", cosines(every[:, LEADING:], BANDS[0])))
    if settings.products:  # a study of hundreds is too small for the learners to find these
        one, other = np.triu_indices(leading.shape[1])
        terms += terms_of(("products", leading[:, one] * leading[:, other]), ("kernel", nystroem(features, relevance)))
    return terms, first


def mediator_terms(
    code: np.ndarray,
    scores: np.ndarray,
    selected: SelectedColumns,
    targets: np.ndarray,
    covariate_angles: np.ndarray,
    settings: Nuisance,
) -> list[Term]:
    """The terms of a block of mediators. The arguments are as for `covariate_terms`."""
    terms = linear_terms(code, scores, selected)
    features, relevance = by_relevance(np.hstack([code, selected.values[:, : LEADING // 2]]), targets)
    if settings.products:
        terms += terms_of(("kernel", nystroem(features, relevance)))
    if settings.curves:
        count = LEADING - 2
        leading, along = features[:, None, :count].clip(-CLIP, CLIP), covariate_angles[:, :count, None]
        # A mediator's effect may vary with a covariate steadily, or in a U shape.
        crossed = ((f"crossed {wave}", (np.cos(along * wave) * leading).reshape(len(code), -1)) for wave in BANDS[0])
        terms += terms_of(*crossed, varies=True)
    return terms
