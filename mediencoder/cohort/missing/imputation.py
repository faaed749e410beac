"""Imputing covariates and mediators without weakening their links with treatment and outcome.

A mediator filled with its mean looks unrelated to the outcome in those rows, and its effect leaks into the direct
effect. So values are drawn at random, given treatment and outcome. A *core* of columns is imputed by chained
equations: every narrow piece, and those columns of a wide one that are tied to the outcome on their own. The other
columns are then drawn given the core and the leading components, a slab at a time.
"""

from dataclasses import replace

import numpy as np

from mediencoder.cohort.matrix.cleaning import Cleaned, column_means
from mediencoder.cohort.matrix.panel import Panel
from mediencoder.cohort.matrix.pieces import NARROW
from mediencoder.cohort.missing.chained import chained
from mediencoder.io.limits import check_memory

COMPONENT_COLUMNS = 2000
MAX_COMPONENTS = 30
MIN_COMPONENT_COLUMNS = 8


def _standardised(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Columns of mean 0 and variance 1 with 0 where missing, and their means and standard deviations."""
    mean = column_means(values).astype(values.dtype)
    centred = values - mean
    spread = np.sqrt(column_means(centred**2)).astype(values.dtype)
    spread[spread == 0] = 1
    return np.nan_to_num(centred / spread, copy=False), mean, spread


def _components(panel: Panel) -> np.ndarray:
    """The principal scores that stand above noise, from evenly spaced columns."""
    n, width = panel.shape
    values = panel.read(np.unique(np.linspace(0, width - 1, COMPONENT_COLUMNS).astype(int)))
    absent, filled = np.isnan(values), _standardised(values)[0]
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


def _basis(*columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span a constant and then the given ones, in order."""
    values = np.column_stack(columns)
    basis, triangle = np.linalg.qr(np.column_stack([np.ones(len(values)), _standardised(values)[0]]))
    return basis[:, np.abs(np.diag(triangle)) > 1e-6 * len(values) ** 0.5]


def _acting_alone(panel: Panel, given: np.ndarray, outcome: np.ndarray, most: int) -> np.ndarray:
    """Columns that predict the outcome beyond `given`, by forward selection among the likeliest."""
    (n, width), basis = panel.shape, _basis(given)
    target = _standardised(outcome[:, None])[0][:, 0]
    target = target - basis @ (basis.T @ target)
    links = [np.abs(target.astype(np.float32) @ _standardised(panel.read(slab))[0]) for slab in panel.slabs()]
    likely = np.sort(np.argsort(-np.concatenate(links), kind="stable")[:COMPONENT_COLUMNS])
    values = panel.read(likely).astype(float)
    absent, rest = np.isnan(values), _standardised(values)[0]
    for _ in range(3):
        rest = np.where(absent, basis @ (basis.T @ rest), rest)
    rest -= basis @ (basis.T @ rest)
    chosen: list[int] = []
    while len(chosen) < most:
        sizes = np.maximum((rest**2).sum(axis=0), 1e-6 * n)
        gains = (target @ rest) ** 2 / sizes
        best = int(gains.argmax())
        if gains[best] * (n - basis.shape[1] - len(chosen)) <= 2 * np.log(width) * (target @ target - gains[best]):
            break
        chosen.append(best)
        direction = rest[:, best] / sizes[best] ** 0.5
        target, rest = target - direction * (direction @ target), rest - np.outer(direction, direction @ rest)
    return np.sort(likely[chosen])


def _draw(values: np.ndarray, basis: np.ndarray, width: int, rng: np.random.Generator) -> np.ndarray:
    """`values` with each NaN replaced by its regression on `basis` plus one of its column's own residuals."""
    absent, (filled, mean, spread) = np.isnan(values), _standardised(values)
    n, known = len(values), (~absent).sum(axis=0)
    for _ in range(4):
        slopes = basis.T @ filled
        np.copyto(filled, basis @ slopes, where=absent)
    residuals = filled - basis @ slopes
    noise = (residuals**2).sum(axis=0) / np.maximum(known - basis.shape[1], 1) * n / known
    # Chance slopes, summed over thousands of columns, would write each subject's treatment and outcome into the
    # block. So slopes are shrunk by how much of their spread over columns is real, unless they stand out alone.
    strength, bar = slopes**2 / np.maximum(noise, 1e-12), 2 * np.log(width)
    real = np.clip(1 - 1 / np.maximum(np.minimum(strength, 2 * bar).mean(axis=1, keepdims=True), 1e-12), 0, 1)
    real[0] = 1
    fitted = basis @ np.where(strength > bar, slopes, real * slopes).astype(np.float32)
    column, row = np.nonzero(absent.T)
    donors = (filled - fitted).T[~absent.T][(known.cumsum() - known)[column] + rng.integers(known[column])]
    values = values.copy()
    values[row, column] = (fitted[row, column] + donors) * spread[column] + mean[column]
    return values


def _core_columns(part: Cleaned, narrow: bool) -> np.ndarray:
    return np.arange(len(part.absent)) if narrow else np.flatnonzero(part.kept.level > 0)


def impute(parts: list[Cleaned], arms: np.ndarray, outcome: np.ndarray, seed: int) -> list[Panel]:
    """Each part's panel, with its missing values filled."""
    panels = [part.kept.panel for part in parts]
    if not any(part.absent.any() for part in parts):
        return panels
    rng, n = np.random.default_rng(seed), len(arms)
    room, narrow = max(n // 3, 20), [False] * len(parts)
    for i in np.argsort([panel.shape[1] for panel in panels], kind="stable"):
        if panels[i].shape[1] <= min(room, 2 * NARROW):
            narrow[i], room = True, room - panels[i].shape[1]
    core = [_core_columns(part, is_narrow) for part, is_narrow in zip(parts, narrow, strict=True)]
    wide = [i for i, is_narrow in enumerate(narrow) if not is_narrow]
    fixed = np.column_stack([*(_components(panels[i]) for i in wide), arms[:, None] == np.arange(1, arms.max() + 1)])

    def core_values() -> np.ndarray:
        return np.column_stack([panel.read(index) for panel, index in zip(panels, core, strict=True)]).astype(float)

    for i in wide:
        found = _acting_alone(panels[i], np.column_stack([fixed, core_values()]), outcome, min(NARROW, n // 10))
        core[i] = np.union1d(core[i], found)
    starts = np.cumsum([0, *map(len, core)])
    categories = [
        start + group
        for part, index, start in zip(parts, core, starts, strict=False)
        for origin in part.kept.levels
        if len(group := np.flatnonzero(part.kept.origin[index] == origin))
    ]
    complete = chained(np.column_stack([core_values(), outcome, fixed]), categories, rng)
    basis = _basis(fixed, complete[:, : starts[-1] + 1]).astype(np.float32)

    for i, (part, panel) in enumerate(zip(parts, panels, strict=True)):
        if not part.absent.any():
            continue
        check_memory(4 * int(part.absent.sum()), part.kept.source)
        fills, first = np.empty(part.absent.sum(), np.float32), part.absent.cumsum() - part.absent
        incomplete = np.flatnonzero(part.absent)
        for slab in [] if narrow[i] else panel.narrowed(incomplete).slabs():
            values, start = panel.read(incomplete[slab]), first[incomplete[slab][0]]
            drawn = _draw(values, basis, panel.shape[1], rng).T[np.isnan(values).T]
            fills[start : start + len(drawn)] = drawn
        for j, values, drawn in zip(core[i], panel.read(core[i]).T, complete[:, starts[i] :].T, strict=False):
            fills[first[j] : first[j] + part.absent[j]] = drawn[np.isnan(values)]
        panels[i] = replace(panel, fills=fills, fill_starts=first)
    return panels
