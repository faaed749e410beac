"""The autoencoder that the search of architectures trains, which takes most of a default fit's steps."""

import functools

import torch
from torch import Tensor

from mediencoder.nn.smooth import SmoothDecoder
from mediencoder.nn.stacked import StackedMLP
from mediencoder.representation.baselines import Autoencoder
from mediencoder.training.batch import Batch


class Denoiser(Autoencoder):
    """A built-in encoder with its linear path, and a smooth decoder.

    At this size autograd's bookkeeping costs twice the arithmetic, so the gradient of `losses` is written out.
    """

    @functools.cached_property
    def _parts(self) -> tuple[StackedMLP, list[Tensor]]:
        """The encoder and the decoder's tensors, as finding them by name in each step is slow too."""
        encoder, decoder = self.block.encoder, self.block.decoder
        assert isinstance(encoder, StackedMLP)
        assert isinstance(decoder, SmoothDecoder)
        return encoder, [decoder.directions, decoder.mask, decoder.shifts, decoder.weight, decoder.bias]

    def _set_gradients(self, batch: Batch) -> dict[str, Tensor]:
        encoder, (directions, mask, shifts, weight, bias) = self._parts
        inputs = batch.mediators.view(len(bias), -1, batch.mediators.shape[-1])
        target = inputs if batch.mediator_target is None else batch.mediator_target
        share = batch.shares.view(len(bias), -1, 1) * (2 / bias.shape[2] if self.stage.normalise else 2)
        with torch.no_grad():
            (code, backpropagate), masked = encoder.traced(inputs), directions * mask
            steps = torch.baddbmm(shifts, code, masked).tanh_()
            basis = torch.cat([code, steps], 2)
            miss = torch.baddbmm(bias, basis, weight).sub_(target)

            gradient = miss * share
            loss = (gradient * miss).sum((1, 2)).mul_(0.5)
            weight.grad, bias.grad = basis.mT.bmm(gradient), gradient.sum(1, keepdim=True)
            gradient, on_steps = gradient.bmm(weight.mT).tensor_split([code.shape[2]], 2)
            on_steps = torch.ops.aten.tanh_backward.default(on_steps, steps)
            directions.grad, shifts.grad = code.mT.bmm(on_steps).mul_(mask), on_steps.sum(1, keepdim=True)
            backpropagate(torch.baddbmm(gradient, on_steps, masked.mT))
        return {"reconstruction": loss}
