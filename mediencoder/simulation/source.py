"""A user's real data, read for a design to be drawn on."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.utils.extmath import randomized_svd

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.loading import read_yaml
from mediencoder.config.run import load_config
from mediencoder.config.simulate import Simulate
from mediencoder.errors import InputError
from mediencoder.simulation.factors import standardised

_COMPONENTS, _SINGLES = 5, 3


class Picked(NamedTuple):
    """k functions of a real matrix's columns that are to act as mediators, and a way to push each."""

    values: np.ndarray
    """(n, k)"""
    movement: np.ndarray
    """How the columns move with each push: (k, q)."""
    felt: np.ndarray
    """How the functions do: (k, k). A column is part of its component, so in a narrow matrix one push moves several."""


class RealMatrix:
    """Standardised real mediators, and the parts of them that an effect can be planted on."""

    def __init__(self, block: Block) -> None:
        self.values = standardised(block.columns())
        n, q = self.values.shape
        self.singles = min(_SINGLES, q - 1)
        rank = min(_COMPONENTS, q - self.singles)
        self.components = np.sqrt(n) * randomized_svd(self.values, rank, random_state=0)[0]
        self.loadings = self.components.T @ self.values / n
        # Shifting a column that is mostly one value would give the treatment away.
        distinct = (np.diff(np.sort(self.values, axis=0), axis=0) != 0).sum(0)
        self.candidates = np.flatnonzero(distinct >= min(n // 2, np.sort(distinct)[-self.singles]))

    def pick(self, rng: np.random.Generator) -> Picked:
        """One leading component and up to three single columns."""
        component = rng.integers(min(3, len(self.loadings)))
        singles, loadings = rng.choice(self.candidates, self.singles, replace=False), self.loadings[component]
        # A single column acts through what the component leaves of it, and is moved on that part's scale.
        own = self.values[:, singles] - np.outer(self.components[:, component], loadings[singles])
        movement = np.zeros((1 + self.singles, len(loadings)))
        movement[0], movement[1 + np.arange(self.singles), singles] = loadings, own.std(0)
        of_component = movement @ loadings / (loadings @ loadings)
        of_own = (movement[:, singles] - np.outer(of_component, loadings[singles])) / np.maximum(own.std(0), 1e-3)
        values = np.column_stack([self.components[:, component], standardised(own)]).astype(float)
        return Picked(values, movement, np.column_stack([of_component, of_own]))


class Source:
    """A real study: its mediators, a matrix for each layer, and what may confound."""

    def __init__(self, cohort: Cohort, reading: Sequence[object] = ()) -> None:
        self.cohort = cohort
        self.reading = reading  # what the config says of the files and the way they are read
        n, q = cohort.mediators.shape
        if q <= _SINGLES:
            raise InputError(f"a planted design needs at least {_SINGLES + 1} mediator columns, and the data have {q}.")
        self.matrices = [RealMatrix(block) for block in cohort.layers.values() or [cohort.mediators]]
        covariates = standardised(cohort.covariates.columns())
        if covariates.shape[1] > 50:
            covariates = np.sqrt(n) * randomized_svd(covariates, _COMPONENTS, random_state=0)[0]
        exact = [] if cohort.exact is None else [standardised(cohort.exact.columns())]
        self.confounders = np.hstack([covariates, *exact]).astype(float).clip(-4, 4)

    @property
    def mediators(self) -> np.ndarray:
        """All the standardised columns: (n, q)."""
        return np.hstack([matrix.values for matrix in self.matrices])

    @property
    def exposure(self) -> np.ndarray:
        """The dose, or else 1 outside the reference arm."""
        return self.cohort.dose.values if self.cohort.dose else (self.cohort.treatment > 0) * 1.0

    def rows(self, n: int | None, rng: np.random.Generator) -> np.ndarray:
        """`n` rows in their own order, or all. Matched sets stay whole, so it may fall short by part of one."""
        sets = self.cohort.matched
        if sets is None:
            return np.sort(rng.permutation(self.cohort.n)[:n])
        order = rng.permutation(sets.max() + 1)
        return np.flatnonzero(np.isin(sets, order[np.bincount(sets)[order].cumsum() <= (n or len(sets))]))


def read_source(spec: Simulate) -> Source:
    """The data that `spec.config` names."""
    from mediencoder.cohort.loading import load_cohort  # the readers are slow to import, and most designs need none

    path = Path(str(spec.config))
    config = load_config(path, {})
    if config.data is None:
        raise InputError(f"{path} has no data section. A {spec.design} design needs a config that names real data.")
    cohort = load_cohort(config.data, config.missing, path.parent)
    if spec.n is not None and spec.n > cohort.n:
        raise InputError(f"{path} has {cohort.n} subjects, and n is {spec.n}. Lower n, or leave it out to use all.")
    stated = read_yaml(path)
    return Source(cohort, [stated["data"], stated.get("missing")])
