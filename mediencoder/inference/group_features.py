"""The few features that stand for a group of mediators, and for all the columns outside it.

Each is a weighted sum of columns, so it splits into the part inside a group and the part outside. The features are the
shared factors, the selected columns and the groups' own principal scores.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from mediencoder.cohort.matrix.panel import slabs
from mediencoder.config.constants import EDGE_MARGIN
from mediencoder.inference.adjustment import Adjustment
from mediencoder.inference.least_squares import EXHAUSTED, basis_of, squares, without

MOST_SCORES = 8
GROUPS_AT_ONCE = 64
MOST_DECOMPOSED, MOST_CELLS = 1000, 2**25
"""A group with more columns or cells than this has its part of the shared factors in place of scores of its own."""
ROWS_PER_FEATURE, MOST_SINGLES = 5, 300
"""Bounds on the scores, and on the single columns, that every group is adjusted for."""
MANY_COLUMNS, PLAINLY_IDLE = 30, 0.07
"""In a group of more columns, a rest whose p-values are all above this is not looked at again."""
NEIGHBOURS, CLOSE = 3, 0.3
"""So many of the scores that are this closely correlated with a group's own are adjusted for, whether or not they
seem to act. Of two such groups, selection may pick the wrong one."""


class Scores(NamedTuple):
    """A group's principal components, given treatment and covariates."""

    loadings: np.ndarray
    """(columns, k), for scores of variance 1."""
    values: np.ndarray
    noise: np.ndarray
    """The variance that each column's noise adds to each score; 0 for a score that may be all noise."""
    p_rest: float
    """Tests that what the scores leave of the columns has no link with the outcome."""
    idle: np.ndarray | None
    """If that rest shows no sign of either link, each arm's `allowance` for leaving it out."""


class Sides(NamedTuple):
    """The features on each side of one group's boundary."""

    inside: np.ndarray
    """Before any adjustment. The first is the group's leading score."""
    outside: np.ndarray
    """Free of treatment and covariates."""
    columns: np.ndarray | None
    """The group's columns themselves, unless they are too many."""
    apart: np.ndarray
    """The scores of other groups that it is adjusted for, and shares no column with."""


def allowance(effect: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """The variance that stands for features which were left out, given their effect and its variance by chance."""
    return effect**2 / 2 + chance / 4


def _scores(adjustment: Adjustment, group: np.ndarray, outcome: np.ndarray, free: int) -> Scores:
    """At least one score, and all above the Marchenko–Pastur edge."""
    columns, sample = adjustment.read(group), adjustment.sample
    shifts, columns, (n, width) = adjustment.shifts @ columns, without(columns, adjustment.whole), columns.shape
    energy, axes = np.linalg.eigh(columns.T @ columns if width <= n else columns @ columns.T)
    real = np.flatnonzero(energy > EXHAUSTED * n)[::-1]
    energy, axes = energy[real], axes[:, real] if width <= n else columns.T @ axes[:, real] / np.sqrt(energy[real])
    ranks = np.arange(min(MOST_SCORES, len(energy) - 1))
    cell = (energy.sum() - energy.cumsum()[ranks]) / (width - ranks - 1) / free
    above = int(np.cumprod(energy[ranks] > cell * (EDGE_MARGIN * (free**0.5 + width**0.5)) ** 2).sum())
    count = min(max(above, 1), len(energy))
    loadings = axes[:, :count] * np.sqrt(n / energy[:count])
    noise = np.square(loadings) * (cell[above - 1] * free / n if above else 0)
    scores = Scores(loadings, (columns @ loadings).astype(np.float32), noise, 1.0, None)
    if not (rest := len(energy) - count):
        return scores
    # These are the classical tests, which only spare the exact ones where there is plainly nothing to find.
    axes, noise_sd = axes[:, count:] / np.sqrt(energy[count:]), np.sqrt(max(outcome @ outcome, 1e-12) / free)
    shift_sd = np.sqrt(squares(adjustment.shifts.T).clip(1e-300) / free)
    slopes, shifts = outcome @ columns @ axes / noise_sd, shifts @ axes / shift_sd[:, None]
    sizes, effects = squares(shifts.T), shifts @ slopes
    links = special.chdtrc(rest * (len(shifts) + 1), slopes @ slopes + sizes.sum() * max(1 - rest / free, 0))
    p_value = min(links, special.chdtrc(1, np.max(effects**2 / sizes.clip(1e-300))))
    idle = (
        p_value > PLAINLY_IDLE
        and MANY_COLUMNS < width < free / 2
        and sample.clusters is None
        and np.ptp(sample.root) == 0
    )
    return scores._replace(
        p_rest=float(special.chdtrc(rest, slopes @ slopes)),
        idle=allowance(effects, sizes) * (noise_sd * shift_sd) ** 2 if idle else None,
    )


def _forward(values: np.ndarray, outcome: np.ndarray, free: int, most: int) -> list[int]:
    """Forward selection at a lenient bar, which one idle column in all would pass about every other time."""
    bar, left = special.chdtri(1, min(0.5 / values.shape[1], 0.05)), squares(values).astype(float)
    chosen: list[int] = []
    basis = np.empty((len(values), 0))
    while len(chosen) < most:
        gains = np.square(outcome.astype(values.dtype) @ values) / np.where(left > 1e-4 * len(values), left, np.inf)
        if gains.max() * (free - len(chosen)) <= bar * (outcome @ outcome):
            break
        chosen.append(int(gains.argmax()))
        step = basis_of(without(values[:, chosen[-1:]].astype(float), basis))
        basis, outcome = np.hstack([basis, step]), without(outcome, step)
        left -= squares(step.T.astype(values.dtype) @ values)
    return chosen


@dataclass
class GroupFeatures:
    """Finds the features once, and splits them for each group.

    Parameters
    ----------
    groups
        Each group's positions among the mediators.
    factors
        The mediators' shared factors: (n, r).
    selected
        The columns that seem to act alone, strongest first.
    """

    adjustment: Adjustment
    groups: Sequence[np.ndarray]
    factors: np.ndarray
    selected: np.ndarray

    def __post_init__(self) -> None:
        adjustment, sample = self.adjustment, self.adjustment.sample
        self.free, width = max(sample.free - adjustment.fitted, 1), adjustment.cohort.mediators.shape[1]
        room = min(self.free // ROWS_PER_FEATURE, MOST_SINGLES)
        self.selected = self.selected[:room]
        self._shared = basis_of(without(sample.standardised(self.factors), adjustment.whole))
        self._singles = basis_of(self._adjusted(self.selected))
        outcome = without(adjustment.outcome, basis_of(np.hstack([self._singles, self._shared]), 1))
        none = Scores(np.empty((0, 0)), np.empty((sample.n, 0), np.float32), np.empty((0, 0)), 1.0, None)
        found = [_scores(adjustment, own, outcome, self.free) if self._fits(own) else none for own in self.groups]
        self._own, self.idle = [each.loadings for each in found], [each.idle for each in found]
        self._scores = np.asfortranarray(np.hstack([each.values for each in found]))
        self._owner = np.repeat(np.arange(len(found)), [each.values.shape[1] for each in found])
        self._noise = np.concatenate(
            [
                each.noise[~np.isin(own, self.selected)[: len(each.noise)]].sum(0)
                for own, each in zip(self.groups, found, strict=True)
            ]
        )

        disjoint = sum(map(len, self.groups)) <= width == len(np.unique(np.concatenate(self.groups)))
        if (disjoint and len(self._owner) <= room) or not len(self._owner):
            self._acting = np.arange(len(self._owner))
        else:
            self._acting = np.array(_forward(self._scores, adjustment.outcome, self.free, room // 2), int)
        # Where a group acts through many faint columns, no score quiets the columns that follow them.
        singles = np.arange(width) if width <= room else self.selected
        for k in np.argsort([each.p_rest for each in found], kind="stable"):
            if found[k].p_rest < 0.1 / len(found) and len(more := np.union1d(singles, self.groups[k])) <= room:
                singles = more
        self._complete = len(singles) == width
        self._single_values, self._single_index = self._adjusted(singles), singles
        rows = [own[: len(each)].repeat(each.shape[1]) for own, each in zip(self.groups, self._own, strict=True)]
        columns = [np.tile(np.flatnonzero(self._owner == k), len(each)) for k, each in enumerate(self._own)]
        entries = np.concatenate([each.ravel() for each in self._own]), (np.concatenate(rows), np.concatenate(columns))
        self._loadings = sparse.csr_array(entries, (width, len(self._owner)))

    def _fits(self, group: np.ndarray) -> bool:
        return len(group) <= min(MOST_DECOMPOSED, max(MOST_CELLS // self.adjustment.sample.n, 50))

    def _adjusted(self, index: np.ndarray) -> np.ndarray:
        if not len(index):
            return np.empty((self.adjustment.sample.n, 0))
        return without(self.adjustment.read(index), self.adjustment.whole)

    def _slabs(self, index: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        return ((span, self.adjustment.read(index[span])) for span in slabs(self.adjustment.sample.n, len(index)))

    @functools.cached_property
    def _kept(self) -> np.ndarray:
        """The share of each subject's own value that the adjustment leaves."""
        sample = self.adjustment.sample
        of_sets = 0 if sample.sets is None else sample.root**2 / np.bincount(sample.sets, sample.root**2)[sample.sets]
        return (1 - squares(self.adjustment.whole.T) - of_sets).clip(0.05)

    def _part_of_factors(self, columns: np.ndarray) -> np.ndarray:
        """What these columns add to each shared factor. A subject's loadings are those of the other subjects, since
        thousands of idle columns would otherwise rebuild any factor from their noise."""
        own = squares(without(columns, self.adjustment.whole).T) / self._kept
        return columns @ (columns.T @ self._shared) - own[:, None] * self._shared

    @functools.cached_property
    def _all_factors(self) -> np.ndarray:
        everything = np.arange(self.adjustment.cohort.mediators.shape[1] * bool(self._shared.size))
        return sum((self._part_of_factors(slab) for _, slab in self._slabs(everything)), 0 * self._shared)

    @functools.cached_property
    def _adjusting(self) -> list[np.ndarray]:
        """For each group, the scores of other groups that it is adjusted for."""
        found = []
        for start in range(0, len(self.groups), GROUPS_AT_ONCE):
            some = self._owner // GROUPS_AT_ONCE == start // GROUPS_AT_ONCE
            correlations = np.abs(self._scores[:, some].T @ self._scores) / len(self._scores)
            for k in range(start, min(start + GROUPS_AT_ONCE, len(self.groups))):
                own = self._owner == k
                close = correlations[own[some]].max(0, initial=0) * ~own
                near = np.flatnonzero(close > CLOSE)
                chosen = np.union1d(self._acting, near[np.argsort(-close[near], kind="stable")[:NEIGHBOURS]])
                found.append(chosen[~own[chosen]])
        return found

    def sides(self, k: int) -> Sides:
        """The features of group `k`, and those of all the other columns."""
        group, whole, n = self.groups[k], self.adjustment.whole, self.adjustment.sample.n
        others, loadings = self._adjusting[k], self._loadings[group]
        overlaps = np.bincount(loadings.indices, minlength=len(self._owner))[others] > 0
        cut, apart = others[overlaps & (not self._complete)], others[~overlaps]
        columns = self.adjustment.read(group) if self._fits(group) else None
        of_factors, of_scores, total = 0 * self._shared, np.zeros((n, len(cut))), np.zeros((n, 1))
        for span, slab in self._slabs(group) if columns is None else [(slice(None), columns)]:
            of_factors += self._part_of_factors(slab)
            of_scores += slab @ loadings[span, cut].toarray() if len(cut) else 0
            total += slab.sum(1, keepdims=True)
        member = np.zeros(self._loadings.shape[0], bool)
        member[group] = True
        inside = [np.hstack([of_factors, total]) if columns is None else columns @ self._own[k], of_scores]
        inside += [self.adjustment.read(selected)] if len(selected := self.selected[member[self.selected]]) else []
        outside = [self._single_values[:, ~member[self._single_index]]]
        if not self._complete:
            size = np.sqrt(squares(self._all_factors) / n).clip(1e-12)
            split = without(
                np.hstack([(self._all_factors - of_factors) / size, self._scores[:, cut] - of_scores]), whole
            )
            outside += [split, self._scores[:, apart]]
        return Sides(_present(np.hstack(inside)), _present(np.hstack(outside)), columns, apart)

    @functools.cached_property
    def _beyond_exact(self) -> np.ndarray:
        """The scores and the outcome, free of the selected columns and of the factors that are no acting group's."""
        held = basis_of(self._scores[:, self._acting].astype(float)).T @ self._shared
        shares, axes = np.linalg.eigh(held.T @ held)
        exact = basis_of(np.hstack([self._singles, self._shared @ axes[:, shares < 0.5]]), 1).astype(np.float32)
        return np.asfortranarray(
            without(np.column_stack([self._scores, self.adjustment.outcome.astype(np.float32)]), exact)
        )

    def noisy_scores(self, k: int, apart: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Group `k`'s scores and those `apart` from it, with their noise variances and the outcome.

        All are free of the features that are taken as exact.
        """
        chosen = np.append(np.flatnonzero(self._owner == k), apart)
        values = self._beyond_exact[:, [*chosen, -1]].astype(float)
        return values[:, :-1], self._noise[chosen], values[:, -1]

    def has_factor(self, k: int) -> bool:
        """Whether the columns of group `k` share more than chance would give them."""
        return bool(self._noise[self._owner == k].any())

    def score_shifts(self, k: int, columns: np.ndarray) -> np.ndarray:
        """The treatment's shift of each score of group `k`, whose `columns` are given: (arms, scores)."""
        return self.adjustment.shifts @ columns @ self._own[k]


def _present(values: np.ndarray) -> np.ndarray:
    """The features that are more than rounding error, each with a mean square of 1."""
    size = squares(values) / len(values)
    return values[:, size > EXHAUSTED] / np.sqrt(size[size > EXHAUSTED])
