import numpy as np
import torch
from torch import nn

from mediencoder.nn.stacked import StackedMLP


def test_each_member_is_a_plain_perceptron_plus_its_linear_path():
    stack = StackedMLP([np.random.default_rng(seed) for seed in range(3)], 4, [6, 2], "relu", skip=torch.eye(4, 2))
    inputs = torch.randn(3, 5, 4, generator=torch.Generator().manual_seed(0))
    for member in range(3):
        plain = nn.Sequential(nn.Linear(4, 6), nn.ReLU(), nn.Linear(6, 2))
        for linear, layer in zip(plain[::2], stack.layers, strict=True):
            linear.load_state_dict({"weight": layer.weight[member].T, "bias": layer.bias[member, 0]})
        torch.testing.assert_close(stack(inputs)[member], plain(inputs[member]) + inputs[member, :, :2])
    torch.testing.assert_close(stack(inputs[1:], torch.tensor([1, 2])), stack(inputs)[1:])
