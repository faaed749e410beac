import pytest
import torch

from mediencoder.modules import Batch, OutcomeNetwork, PropensityNetwork

SHARED = {"hidden": (5, 4), "penalties": (0.1, 0.02), "seeds": [(1,), (2,), (3,)]}


@pytest.mark.parametrize(
    ("kind", "arms", "options"),
    [
        (OutcomeNetwork, 2, {"exposures": 1, "auxiliary": 2}),
        (OutcomeNetwork, 3, {"exposures": 2, "activation": "relu"}),
        (PropensityNetwork, 2, {}),
        (PropensityNetwork, 3, {"arms": 3}),
        (PropensityNetwork, 2, {"dose": True}),
    ],
)
def test_the_written_out_gradient_is_that_of_the_losses(kind, arms, options):
    torch.manual_seed(0)
    module, treatment = kind(4, **SHARED, **options), torch.eye(arms)[torch.randint(arms, (3, 20)), 1:]
    batch = Batch(torch.randn(3, 20, 4), treatment, torch.randn(3, 20, 0), torch.randn(3, 20))
    batch = batch._replace(share=torch.rand(3, 20).softmax(1))
    batch = batch._replace(covariate_target=torch.randn(3, 20, 2)) if "auxiliary" in options else batch
    losses = module.losses(batch)
    expected = torch.autograd.grad(sum(losses.values()).sum(), list(module.parameters()))
    torch.testing.assert_close(module._set_gradients(batch), losses)
    torch.testing.assert_close([each.grad for each in module.parameters()], list(expected))


def test_an_outcome_network_s_prediction_is_its_level_plus_its_slope():
    module, x, dose = OutcomeNetwork(3, exposures=1), torch.randn(7, 3), torch.randn(7, 1)
    level, slope = module.added(x, None).T
    torch.testing.assert_close(module(x, None, dose), level + slope * dose[:, 0])
    torch.testing.assert_close(module(x), level)
