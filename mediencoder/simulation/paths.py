"""The form that the designs with a dose, follow-up, layers or matched sets share.

A few functions of the exposure move the acting mediators and the outcome's signal. Mediators move those of later
layers, and the signal is linear in them all. So every counterfactual is a sum along paths.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from mediencoder.simulation.law import Measured

_NUDGE = 1e-4


def straight(exposure: np.ndarray) -> np.ndarray:
    """The exposure itself, as a basis: (n, 1)."""
    return exposure[:, None]


@dataclass(frozen=True)
class People:
    """Subjects, before the exposure has had its effects."""

    confounders: np.ndarray
    """The terms in which the untreated mediators and `rest` are linear, which the oracle adjusts for: (n, terms)."""
    exposure: np.ndarray
    """0 or 1, or the dose."""
    untreated: np.ndarray
    """What each acting mediator holds before the exposure and the earlier layers move it: (n, k)."""
    rest: np.ndarray
    """The part of the signal that passes through neither exposure nor mediators."""
    sets: np.ndarray | None = None
    weights: np.ndarray | None = None


@dataclass(frozen=True)
class Paths:
    """The coefficients between exposure, k acting mediators and signal."""

    direct: np.ndarray
    """The signal's slope in each function of `basis`: (m,)."""
    step: np.ndarray
    """Each mediator's: (m, k)."""
    slope: np.ndarray
    """The signal's slope in each mediator: (k,)."""
    basis: Callable[[np.ndarray], np.ndarray] = straight
    """From exposures (n,) to (n, m)."""
    layer: np.ndarray | int = 0
    """Each mediator's layer, counted from 0."""
    onward: np.ndarray | float = 0.0
    """The slope of the column's mediator in the row's, which is of an earlier layer: (k, k)."""

    @property
    def reach(self) -> np.ndarray:
        """How far a unit given to the row's mediator moves the column's, by every route: (k, k)."""
        return np.linalg.inv(np.eye(len(self.slope)) - self.onward)

    @property
    def stages(self) -> list[np.ndarray]:
        """Which mediators lie in the first 0, 1, ..., K layers."""
        layer = np.broadcast_to(self.layer, self.slope.shape)
        return [layer < count for count in range(layer.max() + 2)]

    def mediators(self, people: People) -> np.ndarray:
        """The acting mediators at each subject's own exposure: (n, k)."""
        return (people.untreated + self.basis(people.exposure) @ self.step) @ self.reach

    def signal(self, people: People) -> np.ndarray:
        """The signal at each subject's own exposure."""
        return people.rest + self.basis(people.exposure) @ self.direct + self.mediators(people) @ self.slope

    def gain(self, held: np.ndarray) -> np.ndarray:
        """The signal's slope in each function of the basis, while the mediators marked in `held` stay put: (m,)."""
        return self.direct + (self.step * ~held) @ self.reach @ self.slope


@dataclass(frozen=True)
class Change:
    """The change of exposure that is asked about: from one arm to the other, a shift, or a nudge for the slope."""

    dose: bool = False
    shift: float | None = None

    def ends(self, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Each subject's exposure before and after, and what the effect is divided by."""
        if not self.dose:
            return np.zeros(len(exposure)), np.ones(len(exposure)), 1.0
        if self.shift is not None:
            return exposure, exposure + self.shift, 1.0
        nudge = _NUDGE * float(exposure.std())
        return exposure - nudge / 2, exposure + nudge / 2, nudge


class Scenario(Protocol):
    """One draw of the coefficients and loadings of a design in this form."""

    dimension: int
    """Number of uniform draws that make a subject."""
    paths: Paths

    def draw(self, n: int, rng: np.random.Generator) -> tuple[People, Measured]:
        """A sample, and the columns that an analyst sees of it."""

    def people(self, uniform: np.ndarray) -> People:
        """The subjects at those points of the unit cube."""


def true_theta(
    paths: Paths, people: People, change: Change, mean: Callable[[np.ndarray], np.ndarray]
) -> list[np.ndarray]:
    """The θ of the population `people`, overall and then for each layer. `mean` turns a signal into a mean outcome."""
    before, after, size = change.ends(people.exposure)
    own, total = paths.basis(people.exposure), paths.gain(paths.stages[0])
    start = paths.signal(people) + (paths.basis(before) - own) @ total
    moved = paths.basis(after) - paths.basis(before)
    weights = people.weights
    if people.sets is not None:  # a set counts by how much its exposure varies
        weights = _within(people.exposure[:, None], people.sets, weights)[:, 0] ** 2 * _or_ones(weights, len(start))

    def average(gain: np.ndarray) -> float:
        return float(np.average(mean(start + moved @ gain), weights=weights))

    base = average(0 * total)
    effects = [(average(paths.gain(held)) - base) / size for held in paths.stages]
    return _thetas(base, effects, None if change.dose else average(total - paths.direct) - base)


def least_squares_theta(paths: Paths, people: People, change: Change, outcome: np.ndarray) -> list[np.ndarray]:
    """The same from least squares on the exposure's basis, the confounders' terms and the mediators that act."""
    before, after, size = change.ends(people.exposure)
    moved = np.average(paths.basis(after) - paths.basis(before), 0, people.weights) / size
    basis, mediators = paths.basis(people.exposure), paths.mediators(people)
    groups = np.zeros(len(outcome), int) if people.sets is None else people.sets
    root = np.sqrt(_or_ones(people.weights, len(outcome)))[:, None]
    effects = []
    for held in paths.stages:
        table = np.column_stack([outcome, basis, people.confounders, mediators[:, held]])
        table = root * _within(table, groups, people.weights)
        effects.append(float(np.linalg.lstsq(table[:, 1:], table[:, 0], rcond=None)[0][: len(moved)] @ moved))
    untreated = outcome if change.dose else outcome - effects[0] * people.exposure
    return _thetas(float(np.average(untreated, weights=people.weights)), effects)


def _thetas(base: float, effects: Sequence[float], indirect_control: float | None = None) -> list[np.ndarray]:
    """`effects` are those left when the first 0, 1, ..., K layers are held: the total first, and the direct last."""
    spans = [(effects[0], effects[-1]), *pairwise(effects)]
    thetas = [base + np.array([0, whole, left, whole - left]) for whole, left in spans]
    if indirect_control is not None:
        thetas[0][3] = base + indirect_control
    return thetas


def _or_ones(weights: np.ndarray | None, n: int) -> np.ndarray:
    return np.ones(n) if weights is None else weights


def _within(values: np.ndarray, groups: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Each column of `values` less its mean in the row's group."""
    weights = _or_ones(weights, len(groups))
    totals = np.column_stack([np.bincount(groups, weights * column) for column in values.T])
    return values - totals[groups] / np.bincount(groups, weights)[groups, None]
