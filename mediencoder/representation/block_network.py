"""One block's encoder and decoder, with the data that they read."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from mediencoder.config.settings import Settings
from mediencoder.representation.inputs import Side
from mediencoder.representation.networks import network
from mediencoder.training.data import Batch, Member


def mean_square(difference: Tensor, batch: Batch, normalise: bool) -> Tensor:
    """Each member's mean over rows of the squared norm, which `normalise` divides by the number of columns."""
    total = (torch.linalg.vecdot(difference, difference) * batch.share).sum(1)
    return total / max(difference.shape[2], 1) if normalise else total


def take(values: Tensor, rows: Tensor) -> Tensor:
    """`values[rows]` for (members, rows) row numbers, by the faster route."""
    return values.index_select(0, rows.flatten()).view(*rows.shape, values.shape[1])


class BlockNetwork(nn.Module):
    """The decoder gives back the block's scores, or its columns where it has none.

    A block that is its own code has neither network. `conditions` more features may stand beside the encoder's
    input, and a `variational` encoder gives a log variance beside each mean.
    """

    inputs: Tensor
    targets: Tensor

    def __init__(
        self, side: Side, settings: Settings, members: Sequence[Member], variational: bool = False, conditions: int = 0
    ) -> None:
        super().__init__()
        self.normalise, self.same = settings.representation.normalise, not side.raw
        self.register_buffer("inputs", torch.from_numpy(side.encoder_input), persistent=False)
        self.register_buffer("targets", torch.from_numpy(side.reduction.scores).float(), persistent=False)
        self.width = side.width or self.inputs.shape[1]
        self.encoder: nn.Module | None = None
        self.decoder: nn.Module | None = None
        if side.width is None:
            return
        generators = [member.generator(2 if side.name == "covariates" else 3) for member in members]
        shape = self.inputs.shape[1] + conditions, side.width * (2 if variational else 1)
        start = None
        if side.raw and side.reduction.axes is not None:
            start = torch.zeros(shape)
            start[: self.inputs.shape[1], : side.width] = torch.from_numpy(side.reduction.axes[:, : side.width])
        names = side.columns.block.names if side.raw or not side.compressed else None
        self.encoder = network(side.name, "encoder", settings, generators, shape, names, start)
        self.decoder = network(side.name, "decoder", settings, generators, (side.width, self.targets.shape[1]))

    def encode(self, inputs: Tensor) -> Tensor:
        return inputs if self.encoder is None else self.encoder(inputs)

    def error(self, code: Tensor, inputs: Tensor, batch: Batch) -> Tensor:
        """Each member's reconstruction error."""
        if self.decoder is None:
            return batch.share.new_zeros(len(code))
        targets = inputs if self.same else take(self.targets, batch.rows)
        return mean_square(self.decoder(code) - targets, batch, self.normalise)

    def codes(self, members: int, conditions: Tensor | None = None) -> np.ndarray:
        """Every subject's code under each member: (members, n, width)."""
        inputs = self.inputs if conditions is None else torch.cat([self.inputs, conditions], 1)
        with torch.no_grad():
            pieces = [self.encode(piece.expand(members, -1, -1)) for piece in inputs.split(1024)]
        return torch.cat(pieces, 1)[..., : self.width].numpy()
