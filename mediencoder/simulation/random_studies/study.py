"""One random study: its choices, its true effects and its data.

The causes are the only common cause of any two of exposure, paths and outcome, and the covariates measure them all. The
exposure has noise of its own, and reaches the paths and the outcome alone. So the method's assumptions hold.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from mediencoder.cohort.cohort import Cohort, Dose
from mediencoder.config.simulate import Simulate
from mediencoder.simulation.law import Measured
from mediencoder.simulation.paths import Change
from mediencoder.simulation.random_studies.reserved import RESERVED
from mediencoder.simulation.random_studies.slots import BINARY, CAUSES, PATHS, SLOTS, Array, Generator, Index
from mediencoder.simulation.random_studies.usual import USUAL
from mediencoder.simulation.simulated import Simulated, blocks_of

INGREDIENTS = {"usual": USUAL, "reserved": RESERVED, "all": USUAL | RESERVED}
INDEXES = (1, 1, 2, 3)
"""Half the studies have one confounding index."""
DIMENSION = CAUSES + PATHS + 1
"""The uniform draws that make a subject: the causes, each path's noise and the exposure's."""

_PREVALENCE = (0.45, 0.3)
_TO_PATHS, _TO_OUTCOME, _DIRECT = 0.3, 0.8, 0.3


@functools.cache
def _population() -> Array:
    """More points than the other designs take, since an index may jump."""
    return qmc.Sobol(DIMENSION, seed=0).random(2**16).clip(1e-9, 1 - 1e-9)


def _causes(uniform: Array) -> Array:
    return np.hstack([uniform[:, :BINARY] < _PREVALENCE, ndtri(uniform[:, BINARY:CAUSES])])


@dataclass(frozen=True)
class Subjects:
    """What subjects are, before the exposure has had its effects."""

    causes: Array
    confounding: Array
    """The standardised index of the exposure, of each path and of the outcome: (n, 5)."""
    own: Array
    """Each path's noise."""
    exposure: Array


class RandomStudy:
    """The mechanism of a study. `chosen` names what was drawn, and `fixed` replaces any of its entries."""

    def __init__(self, spec: Simulate, rng: Generator, **fixed: Any) -> None:
        among = INGREDIENTS[spec.ingredients or "usual"]
        size, indexes = int(rng.choice(spec.entry.sizes)), int(rng.choice(INDEXES))
        names = {slot: str(rng.choice(list(getattr(among, slot)))) for slot in SLOTS}
        self.chosen: dict[str, Any] = {"n": spec.n or size, "indexes": indexes, **names, **fixed}
        self.parts = {slot: getattr(among, slot)[self.chosen[slot]] for slot in SLOTS}
        self.strength = spec.strength
        self.confounding = _Confounding(self.parts["confounding"], self.chosen["indexes"], rng)

    def subjects(self, uniform: Array) -> Subjects:
        """The subjects at those points of the unit cube."""
        causes = _causes(uniform)
        confounding = self.confounding(causes)
        exposure = self.parts["exposure"].assign(confounding[:, 0], uniform[:, -1])
        return Subjects(causes, confounding, ndtri(uniform[:, CAUSES:-1]), exposure)

    def paths(self, subjects: Subjects, exposure: Array) -> Array:
        """The values that the paths would have under that exposure: (n, 3)."""
        moved = self.parts["step"](self.strength * exposure[:, None], subjects.causes, subjects.own)
        return moved + _TO_PATHS * subjects.confounding[:, 1:-1]

    def mean_outcome(self, subjects: Subjects, exposure: Array, paths: Array) -> Array:
        """The mean outcome that each subject would have under that exposure, with the paths at those values."""
        baseline = _TO_OUTCOME * subjects.confounding[:, -1] + 0.3 * subjects.causes[:, -1]
        carried = self.parts["action"](exposure[:, None], subjects.causes, paths).sum(1)
        return self.parts["outcome"].mean(baseline + _DIRECT * exposure + carried)

    def theta(self) -> Array:
        """The population's θ, as `Simulated` holds it. The effects of a dose are average slopes."""
        everyone = self.subjects(_population())
        *ends, size = Change(self.parts["exposure"].dose).ends(everyone.exposure)
        pairs = ((0, 0), (1, 1), (1, 0), (0, 1))
        means = np.array([self.mean_outcome(everyone, ends[a], self.paths(everyone, ends[b])).mean() for a, b in pairs])
        return means[0] + (means - means[0]) / size

    def draw(self, rng: Generator) -> Simulated:
        """A data set. Its oracle's estimates are NaN, since the nuisance functions have no closed form."""
        sample = self.subjects(rng.random((self.chosen["n"], DIMENSION)))
        exposure, dose = sample.exposure, self.parts["exposure"].dose
        paths = self.paths(sample, exposure)
        measured = Measured(self.parts["covariates"](sample.causes, rng), self.parts["mediators"](paths, rng))
        cohort = Cohort(
            treatment=(exposure > np.median(exposure) if dose else exposure).astype(int),
            outcome=self.parts["outcome"].draw(self.mean_outcome(sample, exposure, paths), rng).astype(float),
            dose=Dose(exposure, None) if dose else None,
            **blocks_of(measured),
        )
        return Simulated(cohort, self.theta(), np.full(4, np.nan))


class _Confounding:
    """Indexes of one kind, each on the causes in another order. Exposure, paths and outcome follow their own mixes."""

    def __init__(self, kind: Callable[[Generator], Index], count: int, rng: Generator) -> None:
        self.indexes = [(kind(rng), self._order(turn)) for turn in range(count)]
        raw = self._raw(_causes(_population()))
        self.centre = raw.mean(0)
        mixes = rng.uniform(0.1, 1, (count, PATHS + 2)) / raw.std(0)[:, None]
        self.mixes = mixes / (raw @ mixes).std(0)

    @staticmethod
    def _order(turn: int) -> Array:
        return np.r_[np.roll(np.arange(BINARY), turn), np.roll(np.arange(BINARY, CAUSES), turn)]

    def _raw(self, causes: Array) -> Array:
        return np.column_stack([index(causes[:, order]) for index, order in self.indexes])

    def __call__(self, causes: Array) -> Array:
        return (self._raw(causes) - self.centre) @ self.mixes
