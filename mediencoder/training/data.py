"""The DataModule that every network shares. It carries the fold rotation, as each member's own rows."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from mediencoder.config.training import Training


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
        self._order, self._real = _padded([member.train for member in members])
        self.validation = self._batch(*_padded([member.validate for member in members]))

    def train_dataloader(self) -> "_Loader":
        return _Loader(self.epoch, self.steps)

    def val_dataloader(self) -> "_Loader":
        return _Loader(lambda: [self.validation], 1)

    def epoch(self) -> list[Batch]:
        """The next epoch's batches."""
        size, pairs = self.training.batch_size, zip(self.members, self._shufflers, strict=True)
        if self.training.steps_per_epoch is None:
            for order, (member, rng) in zip(self._order, pairs, strict=True):
                rng.shuffle(order[: len(member.train)])
            rows, real = self._order, self._real
        else:
            rows = np.stack([_cycled(member.train, self.steps * size, rng) for member, rng in pairs])
            real = np.ones(rows.shape, bool)
        cuts = [*range(0, self.steps * size, size), rows.shape[1]]
        return [self._batch(rows[:, start:end], real[:, start:end]) for start, end in itertools.pairwise(cuts)]

    def _batch(self, rows: np.ndarray, real: np.ndarray) -> Batch:
        share = self.weights[rows] * real
        share /= share.sum(1, keepdims=True)
        return Batch(torch.from_numpy(rows.copy()), torch.from_numpy(share.astype(np.float32)))


def _padded(pieces: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Row numbers of unequal count as one array, and which entries are real."""
    counts = np.array([len(piece) for piece in pieces])
    return np.stack([np.resize(piece, counts.max()) for piece in pieces]), np.arange(counts.max()) < counts[:, None]


def _cycled(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.permuted(np.tile(rows, (-(-count // len(rows)), 1)), axis=1).ravel()[:count]


@dataclass
class _Loader:
    """Stands in for a DataLoader, whose collation costs more than a step of a small network."""

    batches: Callable[[], list[Batch]]
    count: int

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Batch]:
        yield from self.batches()
