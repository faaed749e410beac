"""One block's encoder and decoder."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mediencoder.nn.smooth import SmoothDecoder
from mediencoder.nn.stacked import StackedMLP
from mediencoder.representation.architectures import Perceptron, network
from mediencoder.training.batch import Batch


def mean_square(difference: Tensor, batch: Batch, normalise: bool) -> Tensor:
    """The mean over rows of the squared norm, which `normalise` divides by the number of columns."""
    total = batch.mean(torch.linalg.vecdot(difference, difference))
    return total / max(difference.shape[-1], 1) if normalise else total


class BlockNetwork(nn.Module):
    """Called, it encodes. A block without a `width` or without inputs is its own code, and has neither network.

    Parameters
    ----------
    inputs, width, outputs
        Features that the encoder reads, of the code, and that the decoder rebuilds.
    encoder, decoder
        The user's own, or None.
    variational
        Whether the encoder gives a log variance beside each mean.
    units
        Smooth steps of the built-in decoder; None makes it a perceptron.
    """

    def __init__(
        self,
        inputs: int,
        width: int | None,
        outputs: int,
        shape: Perceptron,
        generators: Sequence[np.random.Generator],
        encoder: Any = None,
        decoder: Any = None,
        variational: bool = False,
        units: int | None = None,
    ) -> None:
        super().__init__()
        self.width, self.outputs = inputs and (width or inputs), outputs
        self.encoder: nn.Module | None = None
        self.decoder: nn.Module | None = None
        if inputs and width:
            self.encoder = network("encoder", encoder, (inputs, width * (1 + variational)), shape, generators)
            if units and decoder is None:
                self.decoder = SmoothDecoder(len(generators), width, units, outputs)
            else:
                self.decoder = network("decoder", decoder, (width, outputs), shape, generators)

    def forward(self, inputs: Tensor) -> Tensor:
        return inputs if self.encoder is None else self.encoder(inputs)

    def error(self, code: Tensor, inputs: Tensor, target: Tensor | None, batch: Batch, normalise: bool) -> Tensor:
        """How badly the code rebuilds the `target`, or the inputs if there is none."""
        if self.decoder is None:
            return batch.shares.new_zeros(code.shape[:-2])
        return mean_square(self.decoder(code) - (inputs if target is None else target), batch, normalise)

    def start_at(self, axes: np.ndarray | None) -> None:
        """Start a built-in encoder's linear path as the projection on the leading `axes`, (columns, components)."""
        if axes is not None and isinstance(self.encoder, StackedMLP) and self.encoder.skip is not None:
            with torch.no_grad():
                self.encoder.skip.zero_()[:, : len(axes), : self.width] = torch.from_numpy(axes[:, : self.width])

    def start_from(self, state: Mapping[str, np.ndarray], axes: np.ndarray | None) -> None:
        """Give every member of the built-in networks one start. With `axes`, the encoder reads columns for scores."""
        takes = {
            "encoder": isinstance(self.encoder, StackedMLP) and self.encoder.skip is not None,
            "decoder": isinstance(self.decoder, SmoothDecoder),
        }
        own = self.state_dict()
        for name, values in state.items():
            if takes[name.partition(".")[0]]:
                first = axes is not None and name in ("encoder.skip", "encoder.layers.0.weight")
                own[name].copy_(torch.tensor(axes @ values if first else values))
