"""Imputing covariates and mediators without weakening their links with treatment and outcome.

A mediator filled with its mean looks unrelated to the outcome in those rows, and its effect leaks into the direct
effect. So values are drawn at random, given treatment and outcome. A *core* of columns is imputed by chained
equations: every narrow piece, and those columns of a wide one that may act on the outcome on their own. The other
columns are then drawn given the core and the leading components, a slab at a time.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mediencoder.cohort.matrix.cleaning import Cleaned
from mediencoder.cohort.matrix.panel import Panel
from mediencoder.cohort.matrix.pieces import NARROW
from mediencoder.cohort.missing.chained import chained
from mediencoder.cohort.missing.core import acting_alone, basis_of, components, maybe_acting
from mediencoder.cohort.missing.known import Known
from mediencoder.cohort.missing.wide import drawn
from mediencoder.config.missing import Missing
from mediencoder.io.limits import check_memory

COPIES = 5
PIECE_SHARE, COLUMN_SHARE = 0.01, 0.05
"""By default there are `COPIES` once a piece, or a column of the core, lacks this share of its values."""
ROWS_PER_PREDICTOR = 5
"""What every arm needs for a model of its own."""


def _narrow(panels: list[Panel]) -> list[bool]:
    """Which pieces are in the core whole."""
    room, narrow = max(panels[0].shape[0] // 3, 20), [False] * len(panels)
    for i in np.argsort([panel.shape[1] for panel in panels], kind="stable"):
        if panels[i].shape[1] <= min(room, 2 * NARROW):
            narrow[i], room = True, room - panels[i].shape[1]
    return narrow


def _read(parts: list[Cleaned], core: list[np.ndarray]) -> np.ndarray:
    return np.column_stack([part.kept.panel.read(index) for part, index in zip(parts, core, strict=True)]).astype(float)


def _core(parts: list[Cleaned], narrow: list[bool], known: Known) -> tuple[list[np.ndarray], np.ndarray]:
    """Each piece's columns in the core, and the predictors that have no gaps."""
    wide = [i for i, is_narrow in enumerate(narrow) if not is_narrow]
    core = [np.flatnonzero((part.kept.level > 0) | whole) for part, whole in zip(parts, narrow, strict=True)]
    fixed = np.column_stack([*(components(parts[i].kept.panel) for i in wide), known.design])
    for i, sets in itertools.product(wide, [None] if known.sets is None else [known.sets, None]):
        given, most = np.column_stack([fixed, _read(parts, core)]), min(NARROW, len(fixed) // 10)
        core[i] = np.union1d(core[i], acting_alone(parts[i].kept.panel, given, known.outcomes[:, 0], sets, most))
    return core, fixed


def _widened(
    parts: list[Cleaned], narrow: list[bool], core: list[np.ndarray], fixed: np.ndarray, known: Known
) -> list[np.ndarray]:
    """The core with the weak columns of each wide piece that has gaps."""
    wide = [i for i, part in enumerate(parts) if not narrow[i] and part.absent.any()]
    given, design = np.column_stack([fixed[:, : -known.design.shape[1]], _read(parts, core)]), known.design
    most = min(2 * NARROW, len(fixed) // 6 // max(len(wide), 1))
    return [
        maybe_acting(part.kept.panel, given, design, known.outcomes[:, 0], index, most) if i in wide else index
        for i, (part, index) in enumerate(zip(parts, core, strict=True))
    ]


def _matters(parts: list[Cleaned], core: list[np.ndarray], n: int) -> bool:
    return any(
        part.absent.mean() >= PIECE_SHARE * n or (part.absent[index] >= COLUMN_SHARE * n).any()
        for part, index in zip(parts, core, strict=True)
        if part.absent.any()
    )


def _completed(
    values: np.ndarray, categories: list[np.ndarray], known: Known, copies: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """The core in each copy. Large arms are imputed apart, which keeps every interaction with treatment."""
    arms = [known.arms == arm for arm in np.unique(known.arms)]
    fewest = min((~np.isnan(values[rows])).sum(axis=0).min() for rows in arms)
    if known.dose or known.sets is not None or fewest < ROWS_PER_PREDICTOR * values.shape[1]:
        yield from chained(values, categories, known.sets, copies, rng)
        return
    chains = [chained(values[rows], categories, None, copies, rng) for rows in arms]
    for _ in range(copies):
        whole = np.empty_like(values)
        for rows, chain in zip(arms, chains, strict=True):
            whole[rows] = next(chain)
        yield whole


def _bases(fixed: np.ndarray, cores: list[np.ndarray]) -> list[np.ndarray]:
    """The first copy's predictors made orthonormal, and the same combinations of each other copy's."""
    basis, centre, spread = basis_of(fixed, cores[0]), cores[0].mean(axis=0), cores[0].std(axis=0) + 1e-30
    first = np.column_stack([np.ones(len(fixed)), fixed / (fixed.std(axis=0) + 1e-30), (cores[0] - centre) / spread])
    mixing = (np.linalg.pinv(basis.T @ first, 1e-6))[-len(spread) :] / spread[:, None]
    return [(basis + (core - cores[0]) @ mixing).astype(np.float32) for core in cores]


def impute(parts: list[Cleaned], known: Known, missing: Missing) -> list[list[Panel]]:
    """For each completed copy, each part's panel. The copies share all but their imputed values."""
    panels = [part.kept.panel for part in parts]
    if not any(part.absent.any() for part in parts):
        return [panels]
    rng, narrow, outcomes = np.random.default_rng(missing.seed), _narrow(panels), known.outcomes
    core, fixed = _core(parts, narrow, known)
    if matters := _matters(parts, core, len(fixed)):
        core = _widened(parts, narrow, core, fixed, known)
    count = missing.imputations or (COPIES if matters else 1)
    starts = np.cumsum([0, *map(len, core)])
    categories = [
        start + group
        for part, index, start in zip(parts, core, starts, strict=False)
        for origin in part.kept.levels
        if len(group := np.flatnonzero(part.kept.origin[index] == origin))
    ]
    values, drawn_columns = np.column_stack([_read(parts, core), outcomes, fixed]), starts[-1] + outcomes.shape[1]
    gaps = sum(int(part.absent.sum()) for part in parts)
    check_memory(count * (4 * gaps + 12 * values.size), f"Imputing {count:,} times (`missing.imputations`)")
    cores = [whole[:, :drawn_columns] for whole in _completed(values, categories, known, count, rng)]
    bases = [] if all(narrow) else _bases(fixed, cores)

    copies = [list(panels) for _ in cores]
    for i, (part, panel) in enumerate(zip(parts, panels, strict=True)):
        if not part.absent.any():
            continue
        fills, first = np.empty((count, part.absent.sum()), np.float32), part.absent.cumsum() - part.absent
        incomplete = np.flatnonzero(part.absent)
        for slab in [] if narrow[i] else panel.narrowed(incomplete).slabs():
            start = first[incomplete[slab][0]]
            for k, cells in enumerate(drawn(panel.read(incomplete[slab]), bases, known.sets, panel.shape[1], rng)):
                fills[k, start : start + len(cells)] = cells
        for at, j in enumerate(core[i], starts[i]):
            rows = np.isnan(values[:, at])
            fills[:, first[j] : first[j] + part.absent[j]] = [whole[rows, at] for whole in cores]
        for copy, own in zip(copies, fills, strict=True):
            copy[i] = replace(panel, fills=own, fill_starts=first)
    return copies
