"""What every link of a mediator is adjusted for, and how its shift by the treatment is read."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.inference.least_squares import EXHAUSTED, Sample, basis_of, without
from mediencoder.inference.records import Scored

LEAST_NEW = 0.02
"""The share of a fitted function of the covariates that their slopes must leave, for it to be adjusted for too."""


def _bends(cohort: Cohort) -> np.ndarray:
    """Curves of a dose. Without them, a column that follows the dose as the outcome does would seem to act."""
    if cohort.dose is None:
        return np.empty((cohort.n, 0))
    dose = cohort.exposure
    knots = np.unique(np.quantile(dose, [0, 0.25, 0.5, 0.75]))
    heap = dose == dose.min()
    return np.hstack([np.maximum(dose - knots, 0) ** 2, heap & (heap.mean() >= 0.05)])


def arm_directions(arms: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Per arm, the vector whose product with a column is that arm's coefficient in the column's regression."""
    left = [without(arms[:, a], basis_of(np.hstack([others, np.delete(arms, a, 1)]))) for a in range(arms.shape[1])]
    return np.array([v / (v @ v) if v @ v > EXHAUSTED * len(v) else 0 * v for v in left])


@dataclass(frozen=True)
class Adjustment:
    """One completed copy of the data, on the rows of `sample` and in its form."""

    cohort: Cohort
    sample: Sample
    treated: np.ndarray
    """`Cohort.exposure`."""
    baseline: np.ndarray
    """An orthonormal basis of the intercept and the covariates."""
    linear: np.ndarray
    """The same with the treatment."""
    whole: np.ndarray
    """Those columns, and then a dose's curves and the covariates' products with the treatment."""
    shifts: np.ndarray
    """Per arm, the vector whose product with a column is the change in its mean that the question asks about."""
    outcome: np.ndarray
    """What `whole` leaves of the standardised outcome."""
    scale: float
    """The outcome's SD."""

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        covariates: np.ndarray,
        parts: Mapping[str, np.ndarray] | None = None,
        scored: Scored | None = None,
    ) -> "Adjustment":
        """`covariates` are adjusted for by their slopes. Stage 2's `parts` add curves, and its weights give shifts."""
        sample, none = Sample.of(cohort), np.empty((cohort.n, 0))

        def extended(basis: np.ndarray, values: np.ndarray, least: float = EXHAUSTED) -> np.ndarray:
            return np.hstack([basis, basis_of(without(sample.standardised(values.astype(float)), basis), least=least)])

        curves, modifiers = ((parts or {}).get(name, none) for name in ("covariates", "modifiers"))
        baseline = extended(extended(basis_of(sample.rooted(np.ones((cohort.n, 1)))), covariates), curves, LEAST_NEW)
        linear, treated = extended(baseline, cohort.exposure), sample.rooted(cohort.exposure)
        whole = extended(extended(linear, _bends(cohort)), modifiers, LEAST_NEW)
        if scored is not None and scored.balanced and cohort.observed.all():
            shifts = (scored.weights.arm[:, 1:] - scored.weights.arm[:, :1]).T * sample.root / sample.n / scored.unit
        else:
            dose = cohort.dose
            step = 1 if dose is None else (dose.shift or 1) / dose.values.std()
            shifts = arm_directions(treated, baseline) * step
        outcome = without(sample.standardised(cohort.outcome[:, None])[:, 0], whole)
        scale = float(np.sqrt(np.cov(cohort.outcome[sample.rows], aweights=sample.root**2, ddof=0)))
        return cls(cohort, sample, treated, baseline, linear, whole, shifts, outcome, scale)

    @property
    def fitted(self) -> int:
        return self.whole.shape[1]

    def read(self, index: slice | np.ndarray) -> np.ndarray:
        """Those mediators, standardised."""
        return self.sample.standardised(self.cohort.mediators.columns(index).astype(float))
