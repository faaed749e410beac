"""The training of the authors' repository: a fixed alignment target, and losses averaged over columns."""

import numpy as np
import pytest
import torch

from mediencoder import MediEncoder, simulate
from mediencoder.modules import Batch, CoupledAutoencoder

LAMBDAS = 0.2, 0.3, 0.5


def affine(network):
    (layer,) = network.layers
    return layer.weight.detach().numpy()[0], layer.bias.detach().numpy()[0]


@pytest.mark.parametrize("stopped", [True, False])
def test_the_gradient_is_the_one_written_out(stopped):
    torch.manual_seed(0)
    linear = {"hidden": (), "cross_hidden": (), "skip": False}
    model = CoupledAutoencoder(3, 5, 2, 4, LAMBDAS, **linear, normalise="columns", stop_gradient=stopped)
    batch = Batch(torch.randn(9, 3), torch.arange(9.0) % 2, torch.randn(9, 5), torch.zeros(9))
    losses = model.losses(batch)
    sum(losses.values()).backward()

    x, a, m = (values.numpy() for values in (batch.covariates, batch.treatment, batch.mediators))
    networks = model.covariates.encoder, model.mediators.encoder, model.cross
    decoders = model.covariates.decoder, model.mediators.decoder
    (e_x, b_x), (e_m, b_m), (g, b_g), (d_x, c_x), (d_m, c_m) = map(affine, (*networks, *decoders))
    u, v = x @ e_x + b_x, m @ e_m + b_m
    gaps = u @ d_x + c_x - x, v @ d_m + c_m - m, np.c_[a, u] @ g + b_g - v
    expected = [weight * np.mean(gap**2) for weight, gap in zip(LAMBDAS, gaps, strict=True)]
    assert [loss.item() for loss in losses.values()] == pytest.approx(expected, rel=1e-5)

    to_x, to_m, to_g = (2 * weight * gap / gap.size for weight, gap in zip(LAMBDAS, gaps, strict=True))
    gradients = (
        x.T @ (to_x @ d_x.T + to_g @ g[1:].T),
        m.T @ (to_m @ d_m.T - (0 if stopped else to_g)),
        np.c_[a, u].T @ to_g,
    )
    for network, gradient in zip(networks, gradients, strict=True):
        np.testing.assert_allclose(network.layers[0].weight.grad[0], gradient, atol=1e-6)


def test_in_a_fit_the_alignment_term_then_leaves_the_mediator_encoder_alone():
    data = simulate("linear", n=120, p=6, q=8).data
    training = {"epochs": 3, "patience": None}

    def code(stopped, alignment):
        stage = {"hidden": [8], "lambdas": [[0.3, 0.3, alignment]], "normalise": "columns", "stop_gradient": stopped}
        nuisance = {"hidden": [4], "training": training}
        model = MediEncoder(recipe="paper", workers=1, representation=stage | {"training": training}, nuisance=nuisance)
        return model.fit(**data).encode(mediators=data["mediators"])

    unaligned = code(False, 0)
    np.testing.assert_allclose(code(True, 5), unaligned, atol=1e-5)
    assert not np.allclose(code(False, 5), unaligned, atol=1e-3)
