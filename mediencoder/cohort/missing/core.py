"""What a wide piece gives to the joint imputation model: its leading components, and the columns that may act alone."""

import numpy as np
from scipy import special

from mediencoder.cohort.discoveries import discoveries
from mediencoder.cohort.matrix.cleaning import column_means
from mediencoder.cohort.matrix.panel import Panel, spaced
from mediencoder.cohort.matrix.within import within_sets

COMPONENT_COLUMNS = 2000
COMPONENT_CELLS = 2**25
MAX_COMPONENTS = 30
MIN_COMPONENT_COLUMNS = 8
IDLE_SHARE = 0.7
"""Of the columns that may act. One too many costs the imputation little, while one too few loses part of its effect."""


def _affordable(n: int) -> int:
    """How many columns of `n` rows are read at once."""
    return int(np.clip(COMPONENT_CELLS // n, 100, COMPONENT_COLUMNS))


def standardised(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Columns of mean 0 and variance 1 with 0 where missing, and their means and standard deviations."""
    mean = column_means(values).astype(values.dtype)
    centred = values - mean
    spread = np.sqrt(column_means(centred**2)).astype(values.dtype)
    spread[spread == 0] = 1
    return np.nan_to_num(centred / spread, copy=False), mean, spread


def components(panel: Panel) -> np.ndarray:
    """The principal scores that stand above noise, from evenly spaced columns."""
    n, width = panel.shape
    values = panel.read(spaced(width, _affordable(n)))
    absent, filled = np.isnan(values), standardised(values)[0]
    tall = n > filled.shape[1]
    power, vectors = np.linalg.eigh((filled.T @ filled if tall else filled @ filled.T).astype(float))
    power, vectors = power[::-1], vectors[:, ::-1]
    # No standardised column has more noise than 1, so this edge holds however unequal the columns' noise is.
    count = min(int((power > 1.05 * (n**0.5 + filled.shape[1] ** 0.5) ** 2).sum()), MAX_COMPONENTS, n // 10)
    scores = np.linalg.qr(filled @ vectors[:, :count])[0] if tall else vectors[:, :count]
    # A component of a few columns would predict each of them from its own gaps.
    shares = (scores.T @ filled) ** 2
    scores = scores[:, shares.sum(axis=1) ** 2 > MIN_COMPONENT_COLUMNS * (shares**2).sum(axis=1)]
    for _ in range(3 if scores.size else 0):
        loadings = scores.T @ filled
        filled = np.where(absent, scores @ loadings, filled)
        scores = np.linalg.qr(filled @ loadings.T)[0]
    return scores


def basis_of(*columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span a constant and then the given ones, in order."""
    values = np.column_stack(columns)
    basis, triangle = np.linalg.qr(np.column_stack([np.ones(len(values)), standardised(values)[0]]))
    return basis[:, np.abs(np.diag(triangle)) > 1e-6 * len(values) ** 0.5]


def _left_by(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """What the orthonormal `basis` leaves of the standardised columns; about 0 in their gaps."""
    absent, rest = np.isnan(values), standardised(values)[0]
    for _ in range(3):
        rest = np.where(absent, basis @ (basis.T @ rest), rest)
    return rest - basis @ (basis.T @ rest)


def acting_alone(
    panel: Panel, given: np.ndarray, outcome: np.ndarray, sets: np.ndarray | None, most: int
) -> np.ndarray:
    """Columns that predict the outcome beyond `given`, within any `sets`, by forward selection among the likeliest."""
    (n, width), basis = panel.shape, basis_of(within_sets(given, sets))
    free = n - basis.shape[1] - (0 if sets is None else len(np.unique(sets)))
    target = standardised(within_sets(outcome[:, None], sets))[0][:, 0]
    target = target - basis @ (basis.T @ target)
    links = [np.abs(target.astype(np.float32) @ standardised(panel.read(slab))[0]) for slab in panel.slabs()]
    likely = np.sort(np.argsort(-np.concatenate(links), kind="stable")[: _affordable(n)])
    rest = _left_by(basis, within_sets(panel.read(likely).astype(float), sets))
    chosen: list[int] = []
    while len(chosen) < most:
        sizes = np.maximum((rest**2).sum(axis=0), 1e-6 * n)
        gains = (target @ rest) ** 2 / sizes
        best = int(gains.argmax())
        if gains[best] * (free - len(chosen)) <= 2 * np.log(width) * (target @ target - gains[best]):
            break
        chosen.append(best)
        direction = rest[:, best] / sizes[best] ** 0.5
        target, rest = target - direction * (direction @ target), rest - np.outer(direction, direction @ rest)
    return np.sort(likely[chosen])


def maybe_acting(
    panel: Panel, given: np.ndarray, design: np.ndarray, outcome: np.ndarray, taken: np.ndarray, most: int
) -> np.ndarray:
    """The columns `taken`, and up to `most` in all whose links with treatment and outcome are large together.

    The estimator admits columns by the same sum, and more strictly. Weak ones that it finds would otherwise have had
    both links shrunk in their gaps.
    """
    (n, width), before, whole = panel.shape, basis_of(given), basis_of(given, design)
    target = _left_by(whole, outcome[:, None])
    probes = np.column_stack([target / np.linalg.norm(target).clip(1e-12), whole[:, before.shape[1] :]])
    probes, before, links = probes.astype(np.float32), before.astype(np.float32), []
    for slab in panel.slabs():
        rest = _left_by(before, panel.read(slab))
        links.append(np.square(probes.T @ rest) * (n - whole.shape[1]) / (rest**2).sum(axis=0).clip(1e-3 * n))
    squares = np.hstack(links)
    places = np.argsort(np.argsort(-squares[1:].sum(axis=0), kind="stable")) + 0.5
    strength = squares[0] + special.ndtri(places / width / 2) ** 2
    strength[taken] = np.inf
    order = np.argsort(-strength, kind="stable")[:most]
    return np.union1d(taken, order[: discoveries(strength[order], IDLE_SHARE, width)])
