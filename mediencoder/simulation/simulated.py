"""A simulated data set, with its answers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import COMPETING, EVENT, Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.inference.effects import MAIN
from mediencoder.simulation.law import Measured
from mediencoder.simulation.truth import effects_of

Answers = tuple[np.ndarray, np.ndarray]
"""The true and the oracle's θ."""
DOSE_EFFECTS = (*MAIN, "proportion_mediated")


@dataclass(frozen=True)
class Simulated:
    """A simulated study and its answers. Each θ is in the order of `pairs_of`."""

    cohort: Cohort
    theta: np.ndarray
    """The population's. For a dose, θ(0, 0) is the mean outcome, and the others add the total, direct and indirect
    effects to it."""
    oracle_theta: np.ndarray
    """What an analyst who is told what acts finds in this sample."""
    active: frozenset[str] | None = None
    """Names of the mediators that carry the effect; None where shared factors carry some of it."""
    subgroups: dict[str, Answers] = field(default_factory=dict)
    layers: dict[str, Answers] = field(default_factory=dict)
    """For each layer, θ whose indirect effect is its share."""
    restricted_mean: Answers | None = None
    given: dict[str, Any] | None = None
    """The arguments that `cohort` was read from, where it has lost rows of them or gained weights."""

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments with which `MediEncoder.fit` would be handed this data set."""
        return self.given or fit_arguments(self.cohort)

    @property
    def truth(self) -> dict[str, float]:
        """The true value of every row of `effects`, of `indirect:LAYER` and of `EFFECT:restricted_mean`."""
        return self._named(0)

    @property
    def oracle(self) -> dict[str, float]:
        """The oracle's estimates of the same."""
        return self._named(1)

    def _named(self, which: int) -> dict[str, float]:
        def rows(answers: Answers) -> dict[str, float]:
            effects = effects_of(answers[which], self.cohort.levels)
            return {name: effects[name] for name in DOSE_EFFECTS} if self.cohort.dose else effects

        named = rows((self.theta, self.oracle_theta))
        named |= {f"indirect:{name}": rows(answers)["indirect"] for name, answers in self.layers.items()}
        if self.restricted_mean:
            named |= {f"{name}:restricted_mean": value for name, value in rows(self.restricted_mean).items()}
        return named


def blocks_of(measured: Measured) -> dict[str, Any]:
    """The fields of a Cohort that hold those columns."""

    def block(prefix: str, values: np.ndarray) -> Block:
        return Block.of(values, [f"{prefix}{j + 1}" for j in range(values.shape[1])])

    mediators = block("m", measured.mediators)
    return {
        "ids": np.arange(len(measured.mediators)).astype(str),
        "covariates": block("x", measured.covariates),
        "mediators": mediators,
        "exact": None if measured.exact is None else block("exact", measured.exact),
        "layers": in_layers(mediators, measured.layers or {}),
    }


def in_layers(mediators: Block, widths: dict[str, int]) -> dict[str, Block]:
    """The columns of `mediators`, cut into consecutive layers of those widths."""
    edges = np.cumsum([0, *widths.values()])
    return {
        name: Block.of(mediators.columns(slice(start, stop)), mediators.names[start:stop])
        for name, start, stop in zip(widths, edges[:-1], edges[1:], strict=True)
    }


def active_names(measured: Measured, cohort: Cohort) -> frozenset[str] | None:
    """The names of the columns that act alone, if the design has such."""
    return None if measured.active is None else frozenset(cohort.mediators.names[j] for j in measured.active)


def fit_arguments(cohort: Cohort) -> dict[str, Any]:
    """The arguments with which `MediEncoder.fit` would be handed this data set. Matrices are copies."""
    arguments: dict[str, Any] = {
        "covariates": np.array(cohort.covariates.columns()),
        "treatment": cohort.treatment,
        "mediators": None if cohort.layers else np.array(cohort.mediators.columns()),
        "outcome": cohort.outcome,
        "clusters": None if np.array_equal(cohort.clusters, cohort.matched) else cohort.clusters,  # type: ignore[arg-type]
        "weights": cohort.weights,
        "exact": cohort.exact and np.array(cohort.exact.columns()),
        "subgroups": pd.DataFrame(cohort.subgroups) if cohort.subgroups else None,
        "reference": 0 if len(cohort.levels) > 2 else None,
        "layers": {name: np.array(block.columns()) for name, block in cohort.layers.items()} or None,
        "matched": cohort.matched,
    }
    if cohort.dose:
        arguments |= {"treatment": cohort.dose.values, "dose": True, "shift": cohort.dose.shift}
    if follow_up := cohort.follow_up:
        competing = follow_up.status == COMPETING
        arguments |= {
            "outcome": (follow_up.status == EVENT).astype(int),
            "time": follow_up.time,
            "horizon": follow_up.horizon,
            "entry": follow_up.entry,
            "origin": follow_up.origin or None,
            "competing": competing if competing.any() else None,
        }
    return {name: value for name, value in arguments.items() if value is not None}
