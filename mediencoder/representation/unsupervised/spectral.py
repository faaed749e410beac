"""The spectral step: the principal scores above the noise edge. It sees neither treatment nor outcome."""

from collections.abc import Callable

import numpy as np

from mediencoder.cohort.dependence import effective_rows
from mediencoder.config.constants import (
    EDGE_MARGIN,
    LEAST_NOISE,
    LEAST_RESIDUAL,
    MOST_COMPONENTS,
    OVERSAMPLING,
    PASSES,
    ROWS_PER_COMPONENT,
)
from mediencoder.config.estimator import Spectral
from mediencoder.execution.progress import ticker
from mediencoder.fitted.codes import Reduction
from mediencoder.representation.unsupervised.slabs import Standardised


def uncompressed(block: Standardised) -> Reduction:
    """The standardised columns themselves."""
    return Reduction(block.columns(slice(None)), block.centre, block.spread, None, 1.0)


def reduce(block: Standardised, settings: Spectral, least: int, clusters: np.ndarray | None) -> Reduction:
    """At least `least` principal scores, scaled to a mean variance of 1.

    Columns differ in noise, while the edge assumes that they don't. So each is rescaled by the SD that a first
    decomposition leaves in it, and the decomposition is repeated.
    """
    n, width = block.shape
    probed = np.linspace(0, width - 1, min(width, 200)).astype(int)
    rows = n if clusters is None else effective_rows(block.columns(probed), clusters)
    possible = min(n - 1, width)
    least = min(settings.components or least, possible)
    most = (
        least if settings.components else max(least, min(MOST_COMPONENTS, int(rows) // ROWS_PER_COMPONENT, width // 2))
    )
    # The start is fixed, not drawn from the user's seed: this step is the same in every split and for every seed.
    basis = np.random.default_rng(0).standard_normal((n, min(most + OVERSAMPLING, possible)))
    gain, tick = np.ones(width), ticker(f"Reducing {width:,} columns", sum(PASSES) + 1)
    for rescaled in (False, True):
        basis, energy = _iterate(block, gain, basis, PASSES[rescaled], tick)
        total = n * np.square(gain).sum()
        rank = int(np.clip(_above_edge(energy[:most], total, rows, width), least, most))
        axes = block.correlate(basis[:, :rank])
        explained = np.einsum("ij,ij->i", axes, axes) / n
        if not rescaled:
            # A noisy column can take a component to itself, and would then look clean but for its leverage.
            leverage = np.einsum("ij,ij,j->i", axes, axes, 1 / np.einsum("ij,ij->j", axes, axes).clip(1e-12))
            left = np.sqrt(np.maximum(1 - explained, 0)) / np.maximum(1 - leverage, 1e-3)
            gain = 1 / left.clip(LEAST_RESIDUAL, 1)
            gain /= np.sqrt(np.mean(gain**2))
    axes *= np.square(gain, dtype=np.float32)[:, None]
    scores = block.combine(axes)
    # A block of lower rank than asked for leaves components of pure rounding error.
    real = energy[:rank] > 1e-6 * energy[0]
    size = np.sqrt(energy[:rank][real])
    size *= np.sqrt(np.mean(np.square(scores[:, real] / size)))
    axes = axes if real.all() else axes[:, real]
    axes /= size.astype(np.float32)
    axes /= gain.astype(np.float32)[:, None]
    # The scores have a mean variance of 1, where the components that they came from have their energy over n.
    cell = max(total - energy[:rank].sum(), 0) / max((n - rank) * (width - rank), 1)
    noise = max(float(np.sqrt(cell * n / energy[:rank][real].mean())), LEAST_NOISE)
    return Reduction(scores[:, real] / size, block.centre, block.spread / gain, axes, float(explained.mean()), noise)


def _iterate(
    block: Standardised, gain: np.ndarray, basis: np.ndarray, passes: int, tick: Callable[[], None]
) -> tuple[np.ndarray, np.ndarray]:
    """Subspace iteration: the leading left singular vectors, and their squared singular values."""
    for _ in range(passes):
        basis = _orthonormal(basis)
        basis, before = block.gram_times(basis, gain), basis
        tick()
    energy, turn = np.linalg.eigh(before.T @ basis)
    return _orthonormal(basis @ turn[:, ::-1]), np.maximum(energy[::-1], 0)


def _orthonormal(basis: np.ndarray) -> np.ndarray:
    """The Q of a QR decomposition. Cholesky's way is many times faster, but needs columns that are well apart."""
    gram = basis.T @ basis
    lengths = np.sqrt(gram.diagonal()).clip(1e-150)
    gram /= np.outer(lengths, lengths)
    if np.linalg.eigvalsh(gram)[0] < 1e-9:
        return np.linalg.qr(basis)[0]
    return basis @ (np.linalg.inv(np.linalg.cholesky(gram)) / lengths).T


def _above_edge(energy: np.ndarray, total: float, rows: float, width: int) -> int:
    """How many components pass the Marchenko–Pastur edge, with the noise estimated from what they leave."""
    rank = 0
    for _ in range(len(energy)):
        noise = max(total - energy[:rank].sum(), 0) / max((rows - rank) * (width - rank), 1)
        rank, before = int((energy > EDGE_MARGIN**2 * noise * (rows**0.5 + width**0.5) ** 2).sum()), rank
        if rank == before:
            break
    return rank


def components_for(block: Standardised, share: float) -> int:
    """The number of principal components that explain that share of the variance."""
    n, width = block.shape
    if n <= width:
        gram = sum(block.map(lambda slab, _: slab @ slab.T), np.zeros((n, n)))
    else:
        gram = block.correlate(block.columns(slice(None))).astype(float)
    energy = np.linalg.eigvalsh(gram)[::-1]
    return int(np.searchsorted(np.cumsum(energy), share * energy.sum()) + 1)
