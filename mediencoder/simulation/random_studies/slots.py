"""What a random study is made of, and the pieces that its ingredients share."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from mediencoder.simulation.factors import standardised

BINARY, CAUSES, PATHS = 2, 6, 3
"""A subject has six causes, two 0/1 and four standard normal. The exposure acts through three paths."""

Array = np.ndarray
Generator = np.random.Generator
Measure = Callable[[Array, Generator], Array]
"""From hidden values (n, k) to the columns that an analyst sees."""
Index = Callable[[Array], Array]
"""From the causes (n, 6) to one number a subject."""
PathFunction = Callable[[Array, Array, Array], Array]
"""From the exposure (n, 1), the causes and a value for each path (n, 3), to another such value."""


@dataclass(frozen=True)
class Exposure:
    """How the exposure follows from its confounding index."""

    assign: Callable[[Array, Array], Array]
    """From the standardised index and a uniform draw."""
    dose: bool = False


@dataclass(frozen=True)
class Outcome:
    """How the outcome follows from its linear predictor."""

    mean: Callable[[Array], Array]
    draw: Callable[[Array, Generator], Array]
    """Outcomes that have those means."""


@dataclass(frozen=True)
class Ingredients:
    """The choices for each slot, by name."""

    covariates: dict[str, Measure]
    """How the causes are seen."""
    confounding: dict[str, Callable[[Generator], Index]]
    """Each draws the coefficients of an index."""
    exposure: dict[str, Exposure]
    step: dict[str, PathFunction]
    """From each path's own standard normal noise to its value, before confounding."""
    action: dict[str, PathFunction]
    """From each path's value to its part of the outcome's linear predictor."""
    mediators: dict[str, Measure]
    """How the paths are seen."""
    outcome: dict[str, Outcome]

    def __or__(self, other: "Ingredients") -> "Ingredients":
        return Ingredients(*(getattr(self, slot) | getattr(other, slot) for slot in SLOTS))


SLOTS = tuple(slot.name for slot in fields(Ingredients))


def among_idle(values: Array, rng: Generator, width: int) -> Array:
    """Those columns at random places among idle ones, which have three factors in common."""
    n, k = values.shape
    block = rng.standard_normal((n, 3), np.float32) @ (0.4 * rng.standard_normal((3, width), np.float32))
    block += rng.standard_normal((n, width), np.float32)
    block[:, rng.choice(width, k, replace=False)] = values
    return block


def mixed(factors: Array, rng: Generator, width: int, noise: float) -> Array:
    """Columns that are each a random mix of the factors, of variance about 1, plus noise of that standard deviation."""
    n, k = factors.shape
    block = (standardised(factors) @ rng.standard_normal((k, width)) / np.sqrt(k)).astype(np.float32)
    return block + noise * rng.standard_normal((n, width), np.float32)
