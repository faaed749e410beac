"""The blocks as stage 1 reads them, prepared once and without treatment or outcome."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mediencoder.cohort.matrix.block import Block
from mediencoder.config.constants import USUAL_WIDTH, WIDEST
from mediencoder.config.settings import Settings
from mediencoder.execution.units import Tree
from mediencoder.fitted.codes import Reduction
from mediencoder.representation.architectures import own_part, wants_names, with_names
from mediencoder.representation.unsupervised import spectral
from mediencoder.representation.unsupervised.slabs import Standardised


@dataclass(frozen=True)
class EncodedBlock:
    """The covariates, or a block of mediators."""

    name: str
    """`covariates` or `mediators`."""
    columns: Standardised
    reduction: Reduction
    width: int | None
    """Width of the code; None where the block is its own code."""
    summary: np.ndarray
    """The few features that stand for the block in linear fits: its scores, or a narrow block's columns."""
    from_columns: bool = False
    """Whether the config has encoders read columns."""
    encoder: Any = None
    """The user's own, which is imported only when stage 1 asks for it."""
    decoder: Any = None
    started: bool = False
    """Whether a search of architectures gives its networks their start."""
    searched: bool = False
    """Whether that search also chooses the width, of which `width` is then the most."""
    starts: dict[tuple[int, bool], Tree] = field(default_factory=dict, compare=False, repr=False)
    """What that search found, by split and by whether it trained. It holds for one set of settings."""

    @property
    def compressed(self) -> bool:
        return self.reduction.axes is not None

    @functools.cached_property
    def raw(self) -> bool:
        """Whether the encoder reads columns although there are scores. The decoder still rebuilds the scores."""
        return self.compressed and (self.from_columns or wants_names(self.encoder))

    @functools.cached_property
    def encoder_input(self) -> np.ndarray:
        if not self.raw:
            return self.reduction.scores.astype(np.float32, copy=False)
        return self.columns.columns(slice(None)) * (self.columns.spread / self.reduction.scale).astype(np.float32)

    @property
    def named_encoder(self) -> Any:
        """The user's encoder, given the columns' names if it takes them."""
        return with_names(self.encoder, self.columns.block.names) if self.width else None

    def fields(self, role: str) -> dict[str, np.ndarray]:
        """The block's arrays as fields of a Batch, in the role of `covariates` or `mediators`."""
        return {role: self.encoder_input} | ({f"{role[:-1]}_target": self.reduction.scores} if self.raw else {})


@dataclass(frozen=True)
class BlockPair:
    """What one stage 1 learns from."""

    covariates: EncodedBlock
    mediators: EncodedBlock
    exposure: np.ndarray
    """The treatment as regressors: (n, k)."""
    weights: np.ndarray
    """Sampling weights, (n,)."""
    outcome: np.ndarray | None = None
    """(n,), for `imavae` and a user's own stage 1. It is withheld from one that learns from rows that it scores."""

    @property
    def blocks(self) -> tuple[EncodedBlock, EncodedBlock]:
        return self.covariates, self.mediators

    @property
    def table(self) -> dict[str, np.ndarray]:
        """Every subject's values, as fields of a Batch."""
        treatment = self.exposure[:, 0] if self.exposure.shape[1] == 1 else self.exposure
        outcome = np.full(len(treatment), np.nan) if self.outcome is None else self.outcome
        fields = self.covariates.fields("covariates") | self.mediators.fields("mediators")
        return fields | {"treatment": treatment, "outcome": outcome}


def encoded_block(
    name: str, values: Block, settings: Settings, clusters: np.ndarray | None = None, threads: int = 1
) -> EncodedBlock:
    """Standardise and reduce a block in the role `name`, which is `covariates` or `mediators`."""
    columns, (n, count), stage = Standardised(values, threads), values.shape, settings.representation
    if count == 0:
        return EncodedBlock(name, columns, spectral.uncompressed(columns), None, np.empty((n, 0)))
    width = stage.covariate_width if name == "covariates" else stage.mediator_width
    wide = count > settings.spectral.narrow
    started = wide and settings.spectral.enabled and stage.method == "coupled" and stage.custom is None
    started = started and stage.decoding != "perceptron"
    searched = started and width is None
    width = width or (WIDEST if searched else USUAL_WIDTH)
    width = spectral.components_for(columns, width) if width < 1 else int(width)
    linear_use = settings.calibration.enabled or settings.nuisance.linear or settings.nuisance.curves
    reduced = None
    if wide and (settings.spectral.enabled or linear_use):
        reduced = spectral.reduce(columns, settings.spectral, 1 if searched else width, clusters)
    reduction = reduced if reduced and settings.spectral.enabled else spectral.uncompressed(columns)
    summary = reduced.scores if reduced else np.empty((n, 0)) if wide else reduction.scores.astype(float)

    encoder, decoder = own_part(name, "encoder", settings), own_part(name, "decoder", settings)
    # Compressing a few covariates could only lose a confounder, so what is meant for both blocks leaves them be.
    own = encoder is not None or stage.module is not None
    asked = own if name == "mediators" else settings.covariate_encoder is not None
    encoded = stage.method != "none" and (wide or asked or not settings.spectral.enabled)
    if settings.spectral.enabled:
        width = min(width, reduction.scores.shape[1])
    reading = stage.input == "columns", encoder, decoder
    return EncodedBlock(name, columns, reduction, width if encoded else None, summary, *reading, started, searched)
