"""What is computed once for a study, before any split and without its treatment or outcome."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.dependence import effective_rows
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.settings import Settings
from mediencoder.fit import Reduction
from mediencoder.representation import spectral
from mediencoder.representation.curves import Curves, bumps_of, curves_of, factors_of
from mediencoder.representation.networks import own_part, reads_columns
from mediencoder.representation.slabs import Standardised


@dataclass(frozen=True)
class Side:
    """The covariates or the mediators."""

    name: str
    columns: Standardised
    reduction: Reduction
    width: int | None
    """Width of the code; None where the block is its own code."""
    raw: bool
    """Whether the encoder reads columns although there are scores."""
    summary: np.ndarray
    """The few features that stand for the block in linear fits: its scores, or a narrow block's columns."""

    @property
    def compressed(self) -> bool:
        return self.reduction.axes is not None

    @functools.cached_property
    def encoder_input(self) -> np.ndarray:
        if not self.raw:
            return self.reduction.scores.astype(np.float32, copy=False)
        return self.columns.columns(slice(None)) * (self.columns.spread / self.reduction.scale).astype(np.float32)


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
        """The seed of one random choice, named by numbers and words, whatever else is fitted and in whatever order."""
        words = (int.from_bytes(step.encode()) if isinstance(step, str) else step for step in path)
        return self.settings.seed, *words


def prepare(cohort: Cohort, settings: Settings, threads: int = 1) -> Inputs:
    """Standardise and reduce both blocks, and find the covariates' curves."""
    stage = settings.representation
    covariates = _side("covariates", cohort.covariates, stage.covariate_width, cohort, settings, threads)
    mediators = _side("mediators", cohort.mediators, stage.mediator_width, cohort, settings, threads)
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


def _side(name: str, block: Block, width: float, cohort: Cohort, settings: Settings, threads: int) -> Side:
    columns, count = Standardised(block, threads), block.shape[1]
    if count == 0:
        return Side(name, columns, spectral.uncompressed(columns), None, False, np.empty((cohort.n, 0)))
    width = spectral.components_for(columns, width) if width < 1 else int(width)
    wide = count > settings.spectral.narrow
    linear_use = settings.calibration.enabled or settings.nuisance.linear or settings.nuisance.curves
    reduced = None
    if wide and (settings.spectral.enabled or linear_use):
        reduced = spectral.reduce(columns, settings.spectral, width, cohort.clusters)
    reduction = reduced if reduced and settings.spectral.enabled else spectral.uncompressed(columns)
    summary = reduced.scores if reduced else np.empty((cohort.n, 0)) if wide else reduction.scores.astype(float)

    own = own_part(name, "encoder", settings)
    # Compressing a few covariates could only lose a confounder, so the encoder meant for both blocks leaves them be.
    asked = own is not None and (name == "mediators" or settings.covariate_encoder is not None)
    encoded = settings.representation.method != "none" and (wide or asked or not settings.spectral.enabled)
    raw = reduction.axes is not None and reads_columns(name, settings)
    if settings.spectral.enabled:
        width = min(width, reduction.scores.shape[1])
    return Side(name, columns, reduction, width if encoded else None, raw, summary)
