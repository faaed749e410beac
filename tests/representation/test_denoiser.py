import numpy as np
import pytest
import torch

from mediencoder.config.representation import Representation
from mediencoder.representation.architectures import Perceptron
from mediencoder.representation.block_network import BlockNetwork
from mediencoder.representation.unsupervised.denoiser import Denoiser
from mediencoder.training.batch import Batch


@pytest.mark.parametrize("members", [1, 3])
@pytest.mark.parametrize("hidden", [(), (6,), (5, 4)])
@pytest.mark.parametrize(("activation", "normalise"), [("silu", True), ("relu", False)])
def test_the_written_gradient_is_autograds(members, hidden, activation, normalise):
    rng = np.random.default_rng(0)
    stage = Representation(hidden=hidden, activation=activation, normalise=normalise)
    block = BlockNetwork(7, 3, 7, Perceptron(hidden, activation, True), [rng] * members, units=9)
    module = Denoiser(block, stage, [(k,) for k in range(members)]).double()
    for values in module.state_dict().values():
        values.copy_(torch.tensor(rng.normal(0, 0.5, values.shape)))
    inputs, target, other = torch.tensor(rng.standard_normal((3, members, 11, 7))).squeeze(1)
    batch = Batch(other, other, inputs, other, other[..., 0].softmax(-1), mediator_target=target)

    loss = module.losses(batch)["reconstruction"]
    expected = torch.autograd.grad(loss.sum(), list(module.parameters()))

    torch.testing.assert_close(module._set_gradients(batch)["reconstruction"], loss.view(members))
    torch.testing.assert_close([parameter.grad for parameter in module.parameters()], list(expected))
