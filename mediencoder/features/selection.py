"""Single columns that act alone, which any compression loses.

A column is admitted when its two z scores, with treatment and with outcome, are large together. The rule is blind to
their signs, so an idle column is as likely to add to an effect as to take from it: it costs variance, which is
counted, and no bias. That allows a lenient threshold, on all rows.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import special
from scipy.stats import rankdata

from mediencoder.cohort.dependence import design_effect
from mediencoder.cohort.discoveries import discoveries, threshold
from mediencoder.config.constants import CLEAR, IDLE_SHARE, MOST_COLUMNS, ROWS_PER_COLUMN
from mediencoder.config.estimator import Columns
from mediencoder.questions.rows import Rows
from mediencoder.representation.unsupervised.slabs import Standardised

BORDERLINE, NEARLY = 1.8, 3
"""A column is borderline up to this multiple of the threshold, and down to one that this many idle columns pass."""
SHORTLIST_CELLS = 2**24
DECOYS, DECOY_COLUMNS = 16, 50_000


@dataclass(frozen=True)
class Selection:
    """The columns admitted from one block."""

    columns: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    """Strongest first."""
    variance: float = 0.0
    """The post-selection variance: what choosing them adds to the direct effect's variance, as a share of
    the part due to the outcome's noise."""
    borderline: tuple[float, float] = (0.0, 0.0)
    """The effect that the borderline columns carry, per unit of exposure, and its z. About as much lies below them."""


@dataclass(frozen=True)
class SelectedColumns:
    """The columns admitted from a block, as features."""

    selection: Selection
    values: np.ndarray
    """What the block's scores leave of them, standardised: (n, count)."""


def _orthonormal(values: np.ndarray) -> np.ndarray:
    """A basis of columns that were about unit scale, less the directions that are only rounding."""
    energy, axes = np.linalg.eigh(values.T @ values)
    real = energy > 1e-8 * len(values)
    return values @ (axes[:, real] / np.sqrt(energy[real]))


def select(
    block: Standardised, known: np.ndarray, exposure: np.ndarray, outcome: np.ndarray, rows: Rows, settings: Columns
) -> Selection:
    """Search a block given the standardised features `known`, in one pass over it.

    Sampling weights are left aside: they would only cost power, as each case of a case–control study counts in full.
    """
    rows, width = Rows(1.0 * (rows.weights > 0), rows.clusters, rows.sets), block.shape[1]
    complete = rows.sets is None and rows.weights.all()

    def within(values: np.ndarray) -> np.ndarray:
        return (values - rows.means(values)) * rows.weights.astype(values.dtype)[:, None]

    basis, exposure = _orthonormal(within(known)), within(exposure)
    exposure -= basis @ (basis.T @ exposure)
    sizes = np.linalg.norm(exposure, axis=0).clip(1e-9)
    basis = np.hstack([basis, _orthonormal(exposure)])
    residual = within(np.where(rows.weights > 0, outcome, 0)[:, None])[:, 0]
    scale = np.linalg.norm(residual)
    residual -= basis @ (basis.T @ residual)
    free, size = int(rows.weights.sum()) - 1 - basis.shape[1], np.linalg.norm(residual)
    most = min(settings.limit or MOST_COLUMNS, (free - rows.levels) // ROWS_PER_COLUMN)
    if most < 1 or size <= 1e-6 * scale:
        return Selection()

    decoys = within(np.random.default_rng(0).standard_normal((len(residual), DECOYS)))
    decoys -= basis @ (basis.T @ decoys)
    decoys /= np.linalg.norm(decoys, axis=0)
    probes = np.column_stack([decoys, residual / size, exposure / sizes, basis]).astype(np.float32)

    def measure(slab: np.ndarray, _: slice) -> tuple[np.ndarray, np.ndarray]:
        slab = slab if complete else within(slab)
        links, k = probes.T @ slab, DECOYS + 1 + len(sizes)
        left = np.einsum("ij,ij->j", slab, slab) - np.square(links[k:]).sum(0)
        # A column that the known features all but determine has only rounding left.
        found = links[:k] * np.sqrt(free / np.where(left > 1e-3 * free, left, np.inf))
        return found[:DECOYS, ::step].copy(), found[DECOYS:].astype(float)

    step = width // DECOY_COLUMNS + 1
    null, z = map(np.hstack, zip(*block.map(measure), strict=True))
    overdispersion = functools.partial(_overdispersion, null, step)
    # Many real columns follow the treatment. By their ranks, one without a link to the outcome is still idle.
    treated = special.ndtri((rankdata(-np.square(z[1:]).sum(0)) - 0.5) / width / 2) ** 2
    count = int(np.clip(SHORTLIST_CELLS // len(residual), MOST_COLUMNS, 2000))
    short = np.sort(np.argsort(-(z[0] ** 2 + treated), kind="stable")[:count])
    columns, basis = within(block.columns(short)), basis.astype(np.float32)
    columns -= basis @ (basis.T @ columns)
    some, equal = columns[:, :: len(short) // 100 + 1], np.ones(len(residual))
    inflation, of_exposure = (design_effect(some, each, equal, rows.clusters) for each in (residual, exposure[:, 0]))
    clear, with_outcome, noise = _given_clear(columns, residual / size, treated[short], free, inflation, width, most)

    strength, products = with_outcome**2 + treated[short], with_outcome * z[1:, short] / of_exposure**0.5
    order = np.argsort(-strength, kind="stable")[:most]
    admitted, edge = 0, np.inf
    if settings.diffuse:
        admitted, edge = _admitted(strength[order], products[:, order], width, overdispersion(strength[order[-1]]))
    edge = min(edge, float(threshold(IDLE_SHARE * (len(clear) + 1), width)))
    chosen = np.array([*dict.fromkeys([*order[:admitted], *clear])], int)[:most]
    chosen = chosen[np.argsort(-strength[chosen], kind="stable")]

    # A column that another sample might have missed adds its share by chance, and has absorbed some of the residual.
    missed = special.chndtr(edge, 2, np.maximum(strength[chosen] - edge / 2, 0))
    missed /= overdispersion(edge)
    absorbed = 1 + missed @ with_outcome[chosen] ** 2 * inflation / free
    variance = (1 + missed @ np.square(products[:, chosen]).mean(0) * inflation / free) * absorbed - 1
    # Chance is that of the ranks: a large step with the treatment makes a column no sign of fainter ones.
    ranked = products * np.sqrt(treated[short] * of_exposure / np.square(z[1:, short]).sum(0).clip(1e-12))
    arm, carried, clarity = _borderline(strength, products, ranked, edge, width, overdispersion)
    effect = carried * size * noise / sizes[arm] * np.sqrt(of_exposure / free)
    return Selection(short[chosen], float(variance), (float(effect), clarity))


def _overdispersion(null: np.ndarray, step: int, low: float, high: float = np.inf) -> float:
    """By how much correlated columns inflate the variance of the effect that those in a range of strength carry.

    `null` holds every `step`-th column's z with a few decoys. Each pair of decoys stands for treatment and outcome.
    """
    squares, totals = np.square(null), np.zeros(2)
    for one, other in itertools.combinations(range(len(null)), 2):
        strength = squares[one] + squares[other]
        inside = np.flatnonzero((low <= strength) & (strength < high))
        products = null[one, inside] * null[other, inside]
        totals += products.sum() ** 2, products @ products
    return 1 + step * max(totals[0] / totals[1] - 1, 0.0) if totals[1] else 1.0


def _borderline(
    strength: np.ndarray,
    products: np.ndarray,
    ranked: np.ndarray,
    edge: float,
    width: int,
    overdispersion: Callable[[float, float], float],
) -> tuple[int, float, float]:
    """For the arm in which the columns near the threshold `edge` carry most: their products' sum, and its z."""
    low, high = min(edge, float(threshold(NEARLY, width))), BORDERLINE * edge
    near = (low < strength) & (strength < high)
    carried = products[:, near].sum(1)
    chance = np.sqrt(width * (special.chdtrc(6, low) - special.chdtrc(6, high)) * overdispersion(low, high) + 1e-12)
    arm = int(np.abs(carried).argmax())
    return arm, float(carried[arm]), float(ranked[arm, near].sum() / chance)


def _given_clear(
    columns: np.ndarray, residual: np.ndarray, treated: np.ndarray, free: int, inflation: float, width: int, most: int
) -> tuple[list[int], np.ndarray, float]:
    """Forward selection of the columns whose link to the outcome is clear, which quiets the rest and their proxies.

    Returns them, every column's z with the outcome given the others among them, and the noise that they leave.
    """
    energy = np.einsum("ij,ij->j", columns, columns).astype(float)
    links = (residual.astype(np.float32) @ columns).astype(float)
    first, left, steps = links.copy(), 1.0, np.empty((0, len(links)))
    clear: list[int] = []
    while True:
        noise = np.sqrt(max(left, 1e-6) * inflation / max(free - inflation * len(clear), 1))
        z = links / np.sqrt(np.where(energy > 1e-3 * free, energy, np.inf)) / noise
        strength = z**2 + np.minimum(treated, z**2)
        best = int(strength.argmax())
        if len(clear) == most or strength[best] <= threshold(IDLE_SHARE * (len(clear) + 1), width):
            break
        step = (columns[:, best] @ columns - steps[:, best] @ steps) / np.sqrt(energy[best])
        gain = links[best] / np.sqrt(energy[best])
        links, energy, left, steps = links - gain * step, energy - step**2, left - gain**2, np.vstack([steps, step])
        energy[best] = 0
        clear.append(best)
    inverse = np.linalg.inv(steps[:, clear].T @ steps[:, clear])
    z[clear] = inverse @ first[clear] / np.sqrt(inverse.diagonal()) / noise
    return clear, z, float(noise)


def _admitted(strength: np.ndarray, products: np.ndarray, width: int, overdispersion: float) -> tuple[int, float]:
    """How many columns of a falling `strength` are admitted, and the threshold that this amounts to."""
    count = discoveries(strength, IDLE_SHARE, width)
    rest = products[:, count:]
    carried, chance = np.abs(rest.cumsum(1)), np.sqrt(np.square(rest).cumsum(1) * overdispersion)
    if (carried > CLEAR * chance).any():
        count += int((carried - chance).max(0).argmax()) + 1
        return count, float(strength[count - 1])
    return count, float(threshold(IDLE_SHARE * (count + 1), width))
