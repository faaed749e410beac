"""The DataModule that every network shares. It carries the fold rotation, as each member's own rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from mediencoder.config.settings import Training


@dataclass(frozen=True)
class Member:
    """One network of a stack."""

    name: str
    """Says which fold and which λ or function, in logs and errors."""
    train: np.ndarray
    validate: np.ndarray
    seed: tuple[int, ...]

    def generator(self, purpose: int) -> np.random.Generator:
        """A fresh generator; each purpose has a stream of its own."""
        return np.random.default_rng([*self.seed, purpose])


class Batch(NamedTuple):
    """Row numbers and each row's share of its member's loss, both (members, rows). Padding has share 0."""

    rows: Tensor
    share: Tensor


def steps_per_epoch(member: Member, training: Training) -> int:
    """Steps in one of the member's epochs. Only members that agree on it can be stacked."""
    # A last batch of one row joins the batch before it, as batch norm needs two.
    return training.steps_per_epoch or max(-(-(len(member.train) - 1) // training.batch_size), 1)


class FoldData(LightningDataModule):
    """Hands each member batches of its own training rows, and its validation rows whole."""

    def __init__(self, members: Sequence[Member], weights: np.ndarray, training: Training) -> None:
        super().__init__()
        self.members, self.weights, self.training = members, weights, training
        self.steps = steps_per_epoch(members[0], training)
        self._shufflers = [member.generator(0) for member in members]

    def train_dataloader(self) -> "_Epochs":
        return _Epochs(self)

    def val_dataloader(self) -> "_Once":
        return _Once(self._padded([member.validate for member in self.members]))

    def epoch(self) -> Iterator[Batch]:
        """The next epoch's batches."""
        size, pairs = self.training.batch_size, list(zip(self.members, self._shufflers, strict=True))
        if self.training.steps_per_epoch is None:
            cuts = size * np.arange(1, self.steps)
            pieces = [np.split(rng.permutation(member.train), cuts) for member, rng in pairs]
            return (self._padded(batch) for batch in zip(*pieces, strict=True))
        rows = np.stack([_cycled(member.train, self.steps * size, rng) for member, rng in pairs])
        rows = np.ascontiguousarray(rows.reshape(len(pairs), self.steps, size).swapaxes(0, 1))
        share = self.weights[rows] / self.weights[rows].sum(2, keepdims=True)
        return map(Batch, torch.from_numpy(rows), torch.from_numpy(share).float())

    def _padded(self, pieces: Sequence[np.ndarray]) -> Batch:
        rows = np.empty((len(pieces), max(map(len, pieces))), np.int64)
        share = np.zeros(rows.shape, np.float32)
        for member, piece in enumerate(pieces):
            rows[member] = np.resize(piece, rows.shape[1])
            share[member, : len(piece)] = self.weights[piece] / self.weights[piece].sum()
        return Batch(torch.from_numpy(rows), torch.from_numpy(share))


def _cycled(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.permuted(np.tile(rows, (-(-count // len(rows)), 1)), axis=1).ravel()[:count]


@dataclass
class _Epochs:
    data: FoldData

    def __len__(self) -> int:
        return self.data.steps

    def __iter__(self) -> Iterator[Batch]:
        yield from self.data.epoch()


@dataclass
class _Once:
    batch: Batch

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[Batch]:
        yield self.batch
