"""The DataModule that every network shares. It carries the fold rotation, as each member's own rows."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor

from mediencoder.config.training import Training
from mediencoder.training.batch import Batch
from mediencoder.training.board import Board

Seed = tuple[int, ...]
CELLS_AT_ONCE = 2**21
"""An epoch of up to this many values is gathered in one go, which costs little more than one batch."""


def seed_of(*path: int | str) -> Seed:
    """The seed of one random choice, named by numbers and words, whatever else is fitted and in whatever order."""
    return tuple(int.from_bytes(step.encode()) if isinstance(step, str) else step for step in path)


@dataclass(frozen=True)
class Member:
    """One network of a stack."""

    name: str
    """Says which fold and which λ or function, in errors."""
    train: np.ndarray
    validate: np.ndarray
    seed: Seed
    board: Board | None = None
    """Where its curves are drawn."""

    def generator(self, purpose: int) -> np.random.Generator:
        """A fresh generator; each purpose has a stream of its own."""
        return np.random.default_rng([*self.seed, purpose])


def steps_per_epoch(member: Member, training: Training) -> int:
    """Steps in one of the member's epochs. Only members that agree on it can be stacked."""
    # A last batch of one row joins the batch before it, as batch norm needs two.
    return training.steps_per_epoch or max(-(-(len(member.train) - 1) // training.batch_size), 1)


@dataclass
class Batches:
    """Stands in for a DataLoader, whose collation costs more than a step of a small network."""

    make: Callable[[], Iterable[Any]]
    count: int

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Any]:
        yield from self.make()


class FoldData(LightningDataModule):
    """Hands each member batches of its own training rows, and its validation rows whole.

    Parameters
    ----------
    table
        Arrays by the name of their field in a Batch, with a row for each subject: (n, ...).
    weights
        Sampling weights, (n,).
    apart
        Whether each member has values of its own, so that the arrays are (members, n, ...).
    noise
        For `covariates` or `mediators`, the SD of noise that is added in training. The decoder's target stays clean.
    """

    def __init__(
        self,
        table: Mapping[str, np.ndarray],
        weights: np.ndarray,
        members: Sequence[Member],
        training: Training,
        apart: bool = False,
        noise: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__()
        self.table = {name: torch.as_tensor(values, dtype=torch.float32) for name, values in table.items()}
        if apart:
            self.table = {name: values.flatten(0, 1) for name, values in self.table.items()}
        self.members, self.weights, self.training, self.apart = members, weights, training, apart
        self.steps = steps_per_epoch(members[0], training)
        self.whole_epochs = False
        """Whether an epoch is handed over as one item, for the module to step through."""
        self._noise = noise or {}
        self._noises = {member.seed: member.generator(7) for member in members}
        self._starts = np.arange(len(members))[:, None] * len(weights) * apart
        self._shufflers = [member.generator(0) for member in members]
        self._order, self._real = _padded([member.train for member in members])

    def setup(self, stage: str) -> None:
        if self.trainer is not None:
            self.to(self.trainer.strategy.root_device)

    def to(self, device: torch.device | str) -> None:
        """Keep the table on a device, so that only row numbers travel."""
        self.table = {name: values.to(device) for name, values in self.table.items()}

    def train_dataloader(self) -> Any:
        epoch = Batches(self.epoch, self.steps)
        return Batches(lambda: [Epoch(epoch)], 1) if self.whole_epochs else epoch

    def val_dataloader(self) -> Any:
        return Batches(lambda: [self.validation()], 1)

    def validation(self) -> Batch:
        """Each member's validation rows."""
        return self.batch(*_padded([member.validate for member in self.members]))

    def epoch(self) -> Iterator[Batch]:
        """The next epoch's batches."""
        size, pairs = self.training.batch_size, zip(self.members, self._shufflers, strict=True)
        if self.training.steps_per_epoch is None:
            for order, (member, rng) in zip(self._order, pairs, strict=True):
                rng.shuffle(order[: len(member.train)])
            rows, real = self._order, self._real
        else:
            rows = np.stack([_cycled(member.train, self.steps * size, rng) for member, rng in pairs])
            real = np.ones(rows.shape, bool)
        cells = rows.size * sum(values[0].numel() for values in self.table.values())
        if self.training.steps_per_epoch and cells <= CELLS_AT_ONCE:
            whole = self._noisy(self.batch(rows.reshape(len(rows), self.steps, size).swapaxes(0, 1)))
            steps = ([None] * self.steps if field is None else field.unbind() for field in whole)
            yield from map(Batch._make, zip(*steps, strict=True))
            return
        for start, end in itertools.pairwise([*range(0, self.steps * size, size), rows.shape[1]]):
            yield self._noisy(self.batch(rows[:, start:end], real[:, start:end]))

    def _noisy(self, batch: Batch) -> Batch:
        for name, spread in self._noise.items():
            clean = getattr(batch, name)
            shape = clean.numel() // len(self.members) // clean.shape[-2:].numel(), *clean.shape[-2:]
            draws = {seed: rng.standard_normal(shape, np.float32) for seed, rng in self._noises.items()}
            noise = torch.from_numpy(np.stack([draws[member.seed] for member in self.members], 1)).reshape(clean.shape)
            batch = batch._replace(**{name: clean.add(noise.to(clean), alpha=spread), f"{name[:-1]}_target": clean})
        return batch

    def everyone(self, size: int = 1024) -> Iterator[Batch]:
        """All subjects in order, for every member."""
        for start in range(0, len(self.weights), size):
            rows = np.arange(start, min(start + size, len(self.weights)))
            yield self.batch(np.tile(rows, (len(self.members), 1)))

    def batch(self, rows: np.ndarray, real: np.ndarray | bool = True) -> Batch:
        """The batch of row numbers (..., members, rows). Padding, which is not `real`, has no share in the loss."""
        share = self.weights[rows] * real
        share /= share.sum(-1, keepdims=True)
        shape = rows.shape if len(self.members) > 1 else rows.squeeze(-2).shape
        device = self.table["mediators"].device
        index = torch.from_numpy((rows + self._starts).ravel()).to(device)
        fields: dict[str, Tensor] = {
            name: values.index_select(0, index).view(*shape, *values.shape[1:]) for name, values in self.table.items()
        }
        return Batch(**fields, share=torch.from_numpy(share.astype(np.float32, order="C").reshape(shape)).to(device))


class Epoch:
    """An epoch's batches, in a wrapper that Lightning passes on unopened."""

    def __init__(self, batches: Iterable[Batch]) -> None:
        self.batches = batches


def padded_stack(inputs: Sequence[np.ndarray]) -> np.ndarray:
    """Each member's inputs, (n, its width), as one array in which the narrower are padded with zeros."""
    padded = np.zeros((len(inputs), len(inputs[0]), max(each.shape[1] for each in inputs)), np.float32)
    for row, values in zip(padded, inputs, strict=True):
        row[:, : values.shape[1]] = values
    return padded


def _padded(pieces: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Row numbers of unequal count as one array, and which entries are real."""
    counts = np.array([len(piece) for piece in pieces])
    return np.stack([np.resize(piece, counts.max()) for piece in pieces]), np.arange(counts.max()) < counts[:, None]


def _cycled(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.permuted(np.tile(rows, (-(-count // len(rows)), 1)), axis=1).ravel()[:count]
