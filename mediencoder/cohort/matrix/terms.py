"""Covariates that are made from others: indicators of missingness, powers and interactions."""

import itertools

import numpy as np

from mediencoder.cohort.matrix.cleaning import Cleaned
from mediencoder.config.data import Expand
from mediencoder.errors import InputError

MAX_TERMS = 20_000


def indicators(parts: list[Cleaned]) -> tuple[list[np.ndarray], list[str], list[tuple[int, int]]]:
    """A 0/1 column for each distinct pattern of missingness, its name, and the part and column it comes from."""
    found: dict[bytes, tuple[np.ndarray, str, tuple[int, int]]] = {}
    for i, part in enumerate(parts):
        for j in np.flatnonzero(part.absent).tolist():
            absent = np.isnan(part.kept.panel.read(np.array([j]))[:, 0])
            name = part.piece.table.names[part.piece.columns[part.kept.origin[j]]]
            found.setdefault(absent.tobytes(), (absent, f"{name} missing", (i, j)))
    return [entry[0] for entry in found.values()], [e[1] for e in found.values()], [e[2] for e in found.values()]


def link_with_outcome(marks: list[np.ndarray], arms: np.ndarray, outcome: np.ndarray) -> float:
    """The z score of the outcome's correlation, within arms, with a subject's number of missing covariates."""
    known = ~np.isnan(outcome)
    arms = arms[known]
    count, value = (
        v - (np.bincount(arms, v) / np.bincount(arms))[arms] for v in (np.sum(marks, axis=0)[known], outcome[known])
    )
    return float(count @ value / max(np.linalg.norm(count) * value.std(), 1e-300))


def products(standardised: np.ndarray, factors: list[list[int]]) -> np.ndarray:
    """For each list of columns, their product."""
    return np.array([standardised[:, term].prod(axis=1) for term in factors]).reshape(-1, len(standardised)).T


def expansion(values: np.ndarray, names: list[str], expand: Expand) -> tuple[np.ndarray, list[str], dict]:
    """Powers and interactions of the columns, their names, and what is needed to make them again."""
    width = values.shape[1]
    if (count := width * (expand.powers - 1) + expand.interactions * width * (width - 1) // 2) > MAX_TERMS:
        raise InputError(
            f"`expand` would add {count:,} covariates, and the limit is {MAX_TERMS:,}. Name fewer covariates."
        )
    distinct = np.array([len(np.unique(column)) for column in values.T])
    # Two-valued columns are only shifted, so that the product of two levels of one category is 0 and left out.
    centre, spread = np.where(distinct > 2, values.mean(axis=0), values.min(axis=0)), values.std(axis=0)
    terms = {f"{names[j]}^{k}": [j] * k for k in range(2, expand.powers + 1) for j in range(width) if distinct[j] > k}
    if expand.interactions:
        terms |= {f"{names[i]}*{names[j]}": [i, j] for i, j in itertools.combinations(range(width), 2)}
    made = products((values - centre) / spread, list(terms.values()))
    varies = np.ptp(made.astype(np.float32), axis=0) > 0
    labels = list(itertools.compress(terms, varies))
    return made[:, varies], labels, {"centre": centre, "spread": spread, "factors": [terms[name] for name in labels]}
