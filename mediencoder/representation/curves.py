"""Smooth curves in the directions along which the covariates vary. It sees neither treatment nor outcome.

Confounding is often a sum of curves in single factors. Principal scores mix the factors and bend them, so a few of
them carry a curve badly, and a network needs far more subjects to find it than a basis on the right axes does.
"""

import functools
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.stats import rankdata
from sklearn.decomposition import FastICA
from sklearn.metrics.pairwise import rbf_kernel

MOST_FACTORS = 12
MOST_WAVES = 8
MOST_BUMPS, CENTRES = 80, 200
DEGREE = 5
SUBJECTS_PER_CURVE = 8
CONTINUOUS = 10
"""A column with more distinct values than this gets curves."""


@dataclass(frozen=True)
class Curves:
    """Cosines of each direction's ranks, which are bounded and orthonormal."""

    values: np.ndarray
    """(n, curves)"""
    waves: np.ndarray
    """Each curve's number of half waves."""


def curves_of(directions: np.ndarray, subjects: float) -> Curves:
    """As many curves in each continuous column of `directions` as that many independent subjects can support."""
    directions = directions[:, [len(np.unique(column)) > CONTINUOUS for column in directions.T]]
    n, count = directions.shape
    waves = np.arange(1, 1 + min(MOST_WAVES, int(subjects / SUBJECTS_PER_CURVE / max(count, 1))))
    ranks = (rankdata(directions, axis=0) - 0.5) / n
    values = 2**0.5 * np.cos(np.pi * ranks[:, :, None] * waves)
    return Curves(values.reshape(n, count * len(waves)), np.tile(waves, count))


def bumps_of(scores: np.ndarray, subjects: float) -> np.ndarray:
    """The smoothest components of a Gaussian kernel on the scores, each scaled as kernel ridge would: (n, bumps).

    They follow a bend in any direction, if the directions are few. Weak scores count for little in the distance.
    """
    if not scores.size:
        return scores
    centres = scores[np.linspace(0, len(scores) - 1, min(CENTRES, len(scores))).astype(int)]
    kernel = functools.partial(rbf_kernel, Y=centres, gamma=1 / scores.var(0).sum())
    energy, axes = np.linalg.eigh(kernel(centres))
    values = kernel(scores) @ (axes / np.sqrt(energy.clip(0) + 1e-6))
    values -= values.mean(0)
    energy, axes = np.linalg.eigh(values.T @ values / len(values))
    count = min(MOST_BUMPS, int(subjects / SUBJECTS_PER_CURVE), int((energy > 1e-6 * energy[-1]).sum()))
    return values @ axes[:, ::-1][:, :count] / np.sqrt(energy[::-1][: max(count, 1)].mean())


def factors_of(scores: np.ndarray, subjects: float) -> np.ndarray:
    """The few independent directions whose curves, added up, give back the principal scores: (n, factors)."""
    most = min(scores.shape[1], MOST_FACTORS, max(int(subjects) // 30, 1))
    # The weakest score is about the size of the noise in each, which keeps a perfect fit from looking like an elbow.
    floor = scores.shape[1] * min(scores.var(0).min(), 0.02)
    left, best, factors = scores.var(0).sum() + floor, 0.0, scores[:, :1]
    for count in range(1, most + 1):
        candidate = _independent(scores[:, :count])
        now = _additive_fit(candidate, scores)[0].var(0).sum() + floor
        if left / now > best:
            best, factors = left / now, candidate
        left = min(left, now)
    return _refined(factors, scores)


def _independent(scores: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Gaussian directions never converge, and any rotation of them will do
        rotation = FastICA(whiten=False, fun="cube", max_iter=40, w_init=np.eye(scores.shape[1]))
        return rotation.fit_transform((scores - scores.mean(0)) / scores.std(0))


def _additive_fit(factors: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Residuals of the scores on polynomials of each factor, the factors scaled to [−1, 1], and the coefficients."""
    n, count = factors.shape
    scaled = 2 * (factors - factors.min(0)) / np.ptp(factors, axis=0) - 1
    basis = legendre.legvander(scaled, DEGREE)[:, :, 1:].reshape(n, -1)
    basis -= basis.mean(0)
    coefficients = np.linalg.solve(basis.T @ basis + 1e-3 * np.eye(basis.shape[1]), basis.T @ scores)
    return scores - basis @ coefficients, scaled, coefficients.reshape(count, DEGREE, -1)


def _refined(factors: np.ndarray, scores: np.ndarray, rounds: int = 6) -> np.ndarray:
    """Move each subject's factors, by damped Gauss–Newton steps, to where the fitted curves pass nearest its scores."""
    derivative = legendre.legder(np.eye(DEGREE + 1))[:, 1:]
    for _ in range(rounds):
        residual, scaled, coefficients = _additive_fit(factors, scores)
        slopes = ((legendre.legvander(scaled.T, DEGREE - 1) @ derivative) @ coefficients).swapaxes(0, 1)
        curvature = slopes @ slopes.swapaxes(1, 2)
        damping = 0.05 * np.diag(np.median(np.diagonal(curvature, axis1=1, axis2=2), axis=0) + 1e-9)
        step = np.linalg.solve(curvature + damping, slopes @ residual[:, :, None])[:, :, 0]
        factors = scaled + np.clip(step, -0.2, 0.2)
    return factors
