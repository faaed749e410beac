"""What every module reads in a step."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from mediencoder.errors import InputError


class Batch(NamedTuple):
    """Some subjects. For a stack of several members, each tensor has the members as one more, first, dimension."""

    covariates: Tensor
    """(rows, features)"""
    treatment: Tensor
    """0 or 1, or a dose: (rows,). With more arms, a 0/1 column for each but the reference: (rows, arms - 1)."""
    mediators: Tensor
    """(rows, features)"""
    outcome: Tensor
    """(rows,); NaN where it is missing or withheld."""
    share: Tensor | None = None
    """Each row's share of the loss, from its sampling weight: (rows,), with sum 1. None gives equal shares."""
    offset: Tensor | None = None
    """What a nuisance network adds to: (rows, outputs)."""
    covariate_target: Tensor | None = None
    """What the decoder rebuilds, where that is not the encoder's input."""
    mediator_target: Tensor | None = None

    @property
    def exposure(self) -> Tensor:
        """The treatment as columns: (rows, count)."""
        return self.treatment if self.treatment.ndim == self.mediators.ndim else self.treatment[..., None]

    @property
    def shares(self) -> Tensor:
        """`share`, or equal shares."""
        rows = self.mediators.shape[:-1]
        return self.mediators.new_full(rows, 1 / rows[-1]) if self.share is None else self.share

    def mean(self, values: Tensor) -> Tensor:
        """The mean of a value per row, under the sampling weights."""
        return (values * self.shares).sum(-1)


def as_batch(given: Any, dtype: torch.dtype = torch.float32) -> Batch:
    """A Batch from what an ordinary DataLoader yields: its first fields in order, by key or by attribute."""
    if isinstance(given, Batch):
        return given
    names = (*Batch._fields[:4], "weights")
    values: list[Any]
    if isinstance(given, Mapping):
        values = [given.get(name) for name in names]
    elif hasattr(given, "mediators"):
        values = [getattr(given, name, None) for name in names]
    else:
        values = [*given, *[None] * (len(names) - len(given))] if isinstance(given, list | tuple) else []
    if len(values) != len(names) or any(value is None for value in values[:3]):
        raise InputError(
            "A batch holds covariates, treatment and mediators, and optionally outcome and weights: as a tuple in "
            "that order, or as a dict with those keys."
        )
    covariates, treatment, mediators = (value.to(dtype) for value in values[:3])
    outcome = torch.full_like(mediators[:, 0], torch.nan) if values[3] is None else values[3].to(dtype).flatten()
    share = None if values[4] is None else (values[4] / values[4].sum()).to(dtype).flatten()
    return Batch(covariates, treatment, mediators, outcome, share)
