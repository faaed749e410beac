"""Mechanisms in which whole columns act differently in different subjects, and a dose that is often 0."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from mediencoder.config.simulate import Simulate
from mediencoder.simulation.columns import EqualColumns
from mediencoder.simulation.law import Law
from mediencoder.simulation.paths import People
from mediencoder.simulation.scenarios import ActingColumns


class Carriers(EqualColumns):
    """The first covariate marks the half who carry a gene. Only in them do three columns move, and act."""

    def __init__(self, spec: Simulate, rng: np.random.Generator) -> None:
        super().__init__(spec, rng, count=3, step=0.8, slope=0.6)

    def confounders(self, uniform: np.ndarray) -> np.ndarray:
        return np.column_stack([uniform[:, 0] < 0.5, ndtri(uniform[:, 1:])])

    def law(self, confounders: np.ndarray) -> Law:
        law, carrier = super().law(confounders), confounders[:, :1, None]
        untreated = law.mediator_mean[:, :1]
        return replace(
            law, mediator_mean=untreated + carrier * (law.mediator_mean - untreated), slope=carrier * law.slope
        )


class OppositeArms(EqualColumns):
    """Three columns act one way in the treated, and as much the other way in the rest."""

    def __init__(self, spec: Simulate, rng: np.random.Generator) -> None:
        super().__init__(spec, rng, count=3, step=0.5, slope=0.5)

    def law(self, confounders: np.ndarray) -> Law:
        law = super().law(confounders)
        return replace(law, slope=law.slope * [[-1], [1]])


class HeapedDose(ActingColumns):
    """Four whole columns act, and the dose is 0 for about 40%."""

    count = 4
    _LIGHT = 2.4
    """The 40th percentile of the dose in `ActingColumns`."""

    def people(self, uniform: np.ndarray, confounding: float = 0.0) -> People:
        people = super().people(uniform, confounding)
        return replace(people, exposure=np.maximum(people.exposure - self._LIGHT, 0).round(1))
