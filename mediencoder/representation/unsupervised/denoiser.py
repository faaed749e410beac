"""The autoencoder that the search of architectures trains, which takes most of a default fit's steps."""

import functools
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from mediencoder.nn.smooth import SmoothDecoder
from mediencoder.nn.stacked import StackedMLP
from mediencoder.representation.baselines import Autoencoder
from mediencoder.training.batch import Batch

_SLOPES: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "silu": torch.ops.aten.silu_backward.default,
    "relu": lambda gradient, inputs: gradient * (inputs > 0),
}


class Denoiser(Autoencoder):
    """A built-in encoder with its linear path, and a smooth decoder.

    At this size autograd's bookkeeping costs twice the arithmetic, so the gradient of `losses` is written out.
    """

    @functools.cached_property
    def _parts(self) -> tuple[Sequence[tuple[Tensor, Tensor]], list[Tensor]]:
        """The encoder's layers and then every other tensor, as finding them by name in each step is slow too."""
        encoder, decoder = self.block.encoder, self.block.decoder
        assert isinstance(encoder, StackedMLP)
        assert isinstance(decoder, SmoothDecoder)
        assert encoder.skip is not None
        layers = [(layer.get_parameter("weight"), layer.get_parameter("bias")) for layer in encoder.layers]
        return layers, [encoder.skip, decoder.directions, decoder.mask, decoder.shifts, decoder.weight, decoder.bias]

    def _set_gradients(self, batch: Batch) -> dict[str, Tensor]:
        layers, (skip, directions, mask, shifts, weight, bias) = self._parts
        activation, slope = self.block.encoder.activation, _SLOPES[self.stage.activation]  # type: ignore[union-attr]
        inputs = batch.mediators.view(len(skip), -1, skip.shape[1])
        target = inputs if batch.mediator_target is None else batch.mediator_target
        share = batch.shares.view(len(skip), -1, 1) * (2 / bias.shape[2] if self.stage.normalise else 2)
        with torch.no_grad():
            read, sums = [inputs], list[Tensor]()
            for depth, (matrix, shift) in enumerate(layers):
                if depth:
                    read.append(activation(sums[-1]))  # type: ignore[operator]
                sums.append(torch.baddbmm(shift, read[-1], matrix))
            code, masked = sums.pop().baddbmm_(inputs, skip), directions * mask
            steps = torch.baddbmm(shifts, code, masked).tanh_()
            basis = torch.cat([code, steps], 2)
            miss = torch.baddbmm(bias, basis, weight).sub_(target)

            pull = miss * share
            loss = (pull * miss).sum((1, 2)).mul_(0.5)
            weight.grad, bias.grad = basis.mT.bmm(pull), pull.sum(1, keepdim=True)
            pull, on_steps = pull.bmm(weight.mT).tensor_split([code.shape[2]], 2)
            on_steps = torch.ops.aten.tanh_backward.default(on_steps, steps)
            directions.grad, shifts.grad = code.mT.bmm(on_steps).mul_(mask), on_steps.sum(1, keepdim=True)
            pull = torch.baddbmm(pull, on_steps, masked.mT)
            skip.grad = inputs.mT.bmm(pull)
            for matrix, shift in reversed(layers):
                matrix.grad, shift.grad = read.pop().mT.bmm(pull), pull.sum(1, keepdim=True)
                if sums:
                    pull = slope(pull.bmm(matrix.mT), sums.pop())
        return {"reconstruction": loss}
