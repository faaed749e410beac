"""What the pipeline returns. It holds arrays alone, so reading it needs no torch."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.execution.units import Tree
from mediencoder.inference.effects import main_contrasts
from mediencoder.inference.estimates import Estimates, between_imputations, combine, pool
from mediencoder.inference.records import Predictions, Scored

OWN_FORWARD = "own_forward"
"""A key among a fold's `encoders`: a user's subclass makes its codes of more than those."""


@dataclass(frozen=True)
class Trial:
    """One point of a λ search."""

    lambdas: tuple[float, ...]
    criterion: float
    """Mean squared error of the outcome regression on the treated validation rows."""
    pruned: bool = False
    """Whether it was given up, with the criterion that it had by then."""


@dataclass(frozen=True)
class FoldCodes:
    """One fold's stage 1, applied to every subject."""

    covariate_code: np.ndarray
    """(n, width)"""
    mediator_code: np.ndarray
    """(n, width)"""
    encoders: Tree
    """`{"covariates": state, "mediators": state}` as arrays; a block that is its own code has no entry."""
    variance_kept: dict[str, float]
    """Per block, the share of the encoder input's variance that a linear map recovers from the code in the
    scored rows. Under `BLOCK_recovered` and `BLOCK_recoverable`, what a smooth decoder does from the code, and from
    a code that needs no training."""
    shapes: dict[str, list[tuple[int, str, float, bool, bool]]] = field(default_factory=dict)
    """Per block, each shape's width, decoder and share of variance left, and whether it was trained and chosen."""
    trials: tuple[Trial, ...] = ()
    """Empty for a stage 1 without λ."""
    lambdas: tuple[float, ...] | None = None
    """The chosen λ."""
    checkpoint: Tree | None = None
    """The coupled autoencoder's `arguments` and `state`, for the first split of a fit with a run folder."""

    def warped(self, block: str) -> float:
        """The share of a block's scores that its code holds through curves, unless each curve is in one dimension."""
        free = chosen_shapes(self.shapes).get(f"{block[:-1]}_decoding") == "free"
        return free * (self.variance_kept.get(f"{block}_recovered", 0.0) - self.variance_kept.get(block, 0.0))


@dataclass(frozen=True)
class SplitFit:
    """One complete round of cross-fitting."""

    fold: np.ndarray
    """The fold, from 0, that scores each subject."""
    layer_codes: Sequence[Sequence[FoldCodes]]
    """Per block of mediators, each fold's stage 1."""
    columns: Sequence[np.ndarray]
    """The single columns admitted of the covariates, and of each block of mediators."""
    borderline: np.ndarray
    """For the same blocks, the effect that their borderline columns carry, and its z: (blocks, 2)."""
    outcome: np.ndarray
    """The outcome that was regressed."""
    uncensored: np.ndarray | None
    """With follow-up, each subject's chance of being followed to the horizon."""
    predictions: Predictions
    scored: Scored
    scales: dict[str, Scored]
    """The scores of the outcome on other scales."""
    layers: dict[str, Scored]
    """Scores whose indirect effect is the layer's share."""
    traces: Tree

    @property
    def codes(self) -> list[FoldCodes]:
        return side_by_side(self.layer_codes)


def side_by_side(layer_codes: Sequence[Sequence[FoldCodes]]) -> list[FoldCodes]:
    """Each fold's stage 1 of the first block of mediators, with the codes of the others beside its own."""
    if len(layer_codes) == 1:
        return list(layer_codes[0])
    by_fold = zip(*layer_codes, strict=True)
    return [replace(fold[0], mediator_code=np.hstack([each.mediator_code for each in fold])) for fold in by_fold]


@dataclass(frozen=True)
class Reduction:
    """A block after the spectral step: `scores = ((columns - centre) / scale) @ axes`."""

    scores: np.ndarray
    """(n, components); the standardised columns themselves where the block is not compressed."""
    centre: np.ndarray
    scale: np.ndarray
    axes: np.ndarray | None
    """(columns, components), orthogonal; None where the block is not compressed."""
    variance_kept: float
    noise: float = 0.0
    """The SD of the noise in one score, in the scores' units; 0 where the block is not compressed."""


@dataclass(frozen=True)
class Fit:
    """Everything fitted for one data set."""

    reductions: Sequence[Reduction]
    """Of the covariates, and of each block of mediators."""
    imputations: Sequence[Sequence[SplitFit]]
    """The splits of each completed copy of the data. Complete data are one copy."""
    cohorts: Sequence[Cohort]
    """Those copies."""

    @property
    def splits(self) -> list[SplitFit]:
        return [split for splits in self.imputations for split in splits]

    @functools.cached_property
    def estimates(self) -> Estimates:
        return self.pooled(lambda split: split.scored)

    @property
    def restricted_mean(self) -> Estimates:
        """The θ of the time without the event up to the horizon, for a cohort with follow-up."""
        return self.pooled(lambda split: split.scales["restricted_mean"])

    @property
    def layers(self) -> dict[str, Estimates]:
        """For each layer, θ whose indirect effect is its share."""
        return {name: self.pooled(lambda split, name=name: split.layers[name]) for name in self.splits[0].layers}  # type: ignore[misc]

    @property
    def seeding(self) -> np.ndarray:
        """The covariance of what another seed would change in the θ."""
        return np.mean([each.splitting for each in self._by_copy(lambda split: split.scored)], axis=0)

    @property
    def missing(self) -> np.ndarray:
        """The part of the θ's covariance that is due to missing values."""
        return between_imputations(self._by_copy(lambda split: split.scored))

    def pooled(self, scores: Callable[[SplitFit], Scored]) -> Estimates:
        """The estimates from those scores, over all splits and imputations."""
        return pool(self._by_copy(scores), main_contrasts(self.cohorts[0].levels))

    def _by_copy(self, scores: Callable[[SplitFit], Scored]) -> list[Estimates]:
        pairs = zip(self.imputations, self.cohorts, strict=True)
        return [combine(list(map(scores, splits)), copy.row_weights, copy.clusters) for splits, copy in pairs]


def chosen_shapes(shapes: dict[str, list[tuple[int, str, float, bool, bool]]]) -> dict[str, int | str]:
    """The width and decoder that were chosen for each block, as `mediator_width` and the like."""
    return {
        f"{block[:-1]}_{key}": value
        for block, options in shapes.items()
        for width, decoder, _, _, chosen in options
        if chosen
        for key, value in dict[str, int | str](width=width, decoding=decoder).items()
    }
