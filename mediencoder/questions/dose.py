"""A dose: the effect of shifting everyone's own, or its limit per unit, the average slope.

World 0 is the one seen. Predictions are linear in a world's columns, so adding their derivatives to them gives a world
whose mean exceeds the seen one by the average slope.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from mediencoder.cohort.cohort import Cohort
from mediencoder.config.constants import CONTINUOUS, HEAP, KNOTS
from mediencoder.questions.question import Question, Treatments, World

GRID = 21


def _spline_basis(dose: np.ndarray) -> Callable[[np.ndarray, int], np.ndarray]:
    """Natural splines beyond a line, or their derivatives, scaled so that one penalty weighs their roughness."""
    # A heap, such as that at 0, would otherwise draw most of the knots to itself.
    values, counts = np.unique(dose, return_counts=True)
    knots = np.unique(np.quantile(np.repeat(values, counts.clip(max=len(dose) // 50 + 1)), KNOTS, method="nearest"))
    if len(knots) < 3:
        return lambda at, order: np.empty((len(at), 0))
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")

    def natural(at: np.ndarray, order: int) -> np.ndarray:
        inside = at.clip(knots[0], knots[-1])
        return spline(inside, 1) if order else spline(inside) + spline(inside, 1) * (at - inside)[:, None]

    curvature = spline(np.quantile(knots, np.linspace(0, 1, 100)), 2)
    roughness, axes = np.linalg.eigh(curvature.T @ curvature)
    axes = axes[:, 2:] / np.sqrt(roughness[2:].clip(1e-12 * roughness[-1]))
    seen = natural(dose, 0) @ axes
    line = dose @ seen / (dose @ dose)
    size = np.sqrt((seen - np.outer(dose, line)).var(0).sum())
    heaps = values[counts > HEAP * len(dose)] if len(values) > CONTINUOUS else values[:0]

    def splines(at: np.ndarray, order: int) -> np.ndarray:
        smooth = (natural(at, order) @ axes - (line if order else np.outer(at, line))) / size
        return np.hstack([smooth, (at[:, None] == heaps) * (1 - order)])

    return splines


def amend(question: Question, cohort: Cohort) -> Question:
    """The question with the dose in place of arms."""
    if cohort.dose is None:
        return question
    values, shift, dose = cohort.dose.values, cohort.dose.shift, cohort.exposure[:, 0]
    splines, spread = _spline_basis(dose), float(values.std())

    def world(at: np.ndarray) -> World:
        return World(at[:, None], splines(at, 0))

    def grid() -> list[tuple[float, World]]:
        low, high = np.quantile(values, [0.025, 0.975])
        points = np.linspace(low, high, GRID)
        return [(float(at), world(np.array([(at - values.mean()) / spread]))) for at in points]

    seen = world(dose)
    if shift is None:
        treatments = Treatments(seen, [seen, World(seen.main + 1, seen.splines + splines(dose, 1))], spread, 1 / spread)
    else:
        treatments = Treatments(seen, [seen, world(dose + shift / spread)], step=shift / spread)
    return replace(question, treatments=replace(treatments, grid=grid))
