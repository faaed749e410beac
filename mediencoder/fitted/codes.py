"""What stage 1 returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mediencoder.execution.units import Tree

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
    architectures: dict[str, list[tuple[int, str, float, bool, bool]]] = field(default_factory=dict)
    """Per block, each architecture's width, decoder and share of variance left, and whether it was trained
    and chosen."""
    trials: tuple[Trial, ...] = ()
    """Empty for a stage 1 without λ."""
    lambdas: tuple[float, ...] | None = None
    """The chosen λ."""
    checkpoint: Tree | None = None
    """The coupled autoencoder's `arguments` and `state`, for the first split of a fit with a run folder."""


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


def chosen_architectures(architectures: dict[str, list[tuple[int, str, float, bool, bool]]]) -> dict[str, int | str]:
    """The width and decoder that were chosen for each block, as `mediator_width` and the like."""
    return {
        f"{block[:-1]}_{key}": value
        for block, options in architectures.items()
        for width, decoder, _, _, chosen in options
        if chosen
        for key, value in dict[str, int | str](width=width, decoding=decoder).items()
    }
