"""What the searches of stage 2 share, computed once and without treatment or outcome."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.dependence import effective_rows
from mediencoder.config.settings import Settings
from mediencoder.representation.curves import Curves, bumps_of, curves_of, factors_of
from mediencoder.representation.reduced import Side, side_of
from mediencoder.representation.slabs import Standardised
from mediencoder.training.fold_data import seed_of


@dataclass(frozen=True)
class Inputs:
    """A study, ready for any number of splits."""

    cohort: Cohort
    settings: Settings
    covariates: Side
    mediators: Side
    exact: np.ndarray
    """Standardised covariates that bypass compression: (n, count)."""
    curves: Curves
    bumps: np.ndarray
    """Smooth functions of all covariates together: (n, count)."""
    redundancy: float
    """How many rows tell as much as one independent subject: 1 without clusters, 4 for four copies of each."""

    def seed(self, *path: Any) -> tuple[int, ...]:
        return seed_of(self.settings.seed, *path)


def prepare(cohort: Cohort, settings: Settings, threads: int = 1) -> Inputs:
    """Standardise and reduce both blocks, and find the covariates' curves."""
    covariates = side_of("covariates", cohort.covariates, settings, cohort.clusters, threads)
    mediators = side_of("mediators", cohort.mediators, settings, cohort.clusters, threads)
    exact = np.empty((cohort.n, 0)) if cohort.exact is None else Standardised(cohort.exact).columns(slice(None))
    features = np.hstack([covariates.summary, exact, mediators.summary])
    subjects = effective_rows(features, cohort.clusters) if features.size else cohort.n
    directions = exact[:, :0]
    if settings.nuisance.curves:
        wide = cohort.covariates.shape[1] > settings.spectral.narrow
        directions = np.hstack([factors_of(covariates.summary, subjects) if wide else covariates.summary, exact])
    curves = curves_of(directions, subjects)
    bumps = bumps_of(np.hstack([covariates.summary, exact]), subjects) if settings.nuisance.products else exact[:, :0]
    return Inputs(cohort, settings, covariates, mediators, exact.astype(float), curves, bumps, cohort.n / subjects)
