"""A term of a regression, and the arithmetic that makes one."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Term:
    """Features that share a penalty. They are centred, and unless learned their variances add up to 1."""

    name: str
    values: np.ndarray
    """(n, count)"""
    linear: bool = False
    """Whether it is balanced whatever the likelihood says. Small slopes that all follow the treatment add up unseen."""
    varies: bool = False
    """Whether its coefficients may differ with the treatment, under a second penalty."""
    sources: np.ndarray | None = None
    """The column of its block that each feature stands for; None where the features mix the block's columns."""
    cross_fitted: bool = False
    """Whether it was learned from treatments or outcomes, for each subject by a fold that leaves the subject out."""
    noise: np.ndarray | None = None
    """What measuring the `remeasured` subjects' blocks again would add to their values; None if nothing."""
    estimation_noise: np.ndarray | None = None
    """What learning it from other subjects would add to those values; None if it was not learned."""


def standardised(values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Columns with mean 0 and variance 1 on `rows`; one that is constant but for rounding becomes 0."""
    centred = values - values[rows].mean(0, dtype=float)
    spread = centred[rows].std(0)
    return centred / np.where(spread > 1e-6 * np.abs(values).max(0, initial=0), spread, np.inf)


def terms_of(*blocks: tuple[str, np.ndarray], **traits: Any) -> list[Term]:
    """A term for each named block that holds anything. `traits` are further fields of `Term`."""
    terms = []
    for name, values in blocks:
        values = values - values.mean(0)
        if (size := np.sqrt(np.einsum("ij,ij->", values, values) / len(values))) > 1e-8:
            terms.append(Term(name, values / size, **traits))
    return terms


def residualised(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """What least squares on the centred features `known` leaves of `values`."""
    values = values - values.mean(0)
    gram = known.T @ known
    return values - known @ np.linalg.solve(gram + 1e-9 * len(known) * np.eye(len(gram)), known.T @ values)
