"""A decoder that is linear in the code and in one layer of smooth steps, so that it can be started in closed form."""

import numpy as np
import torch
from torch import Tensor, nn

from mediencoder.config.constants import DECODER_PENALTY


def smooth_steps(width: int, units: int, additive: bool, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Starting `directions` (width, units), `shifts` (1, units) and `mask` for a standardised code.

    An `additive` unit reads one dimension, and the steps of each dimension are spread over its range.
    """
    if additive:
        mask = np.arange(units) % width == np.arange(width)[:, None]
        directions, shifts = 1.5 * mask, 1.5 * np.linspace(-2.2, 2.2, units)
    else:
        mask = np.ones((width, units))
        directions, shifts = rng.standard_normal((width, units)) / width**0.5, rng.standard_normal(units)
    named = {"directions": directions, "shifts": shifts[None], "mask": mask}
    return {name: values.astype(np.float32) for name, values in named.items()}


def solve_decoder(
    code: np.ndarray, target: np.ndarray, steps: dict[str, np.ndarray]
) -> tuple[dict[str, np.ndarray], float, float]:
    """The state of the decoder that fits `target` best, its mean squared error a row, and its degrees of freedom."""
    basis = np.hstack([code, np.tanh(code @ steps["directions"] + steps["shifts"])])
    centre, level = basis.mean(0, keepdims=True), target.mean(0, keepdims=True)
    basis, target = basis - centre, target - level
    gram = (basis.T @ basis).astype(float)
    inverse = np.linalg.inv(gram + DECODER_PENALTY * len(code) * np.eye(len(gram)))
    weight = (inverse @ (basis.T @ target)).astype(np.float32)
    error = float(np.square(basis @ weight - target).sum(dtype=float) / len(code))
    return steps | {"weight": weight, "bias": level - centre @ weight}, error, float((inverse * gram).sum())


class SmoothDecoder(nn.Module):
    """A stack of [code, tanh(code·directions + shifts)]·weight + bias. It waits for a state from `solve_decoder`."""

    mask: Tensor

    def __init__(self, members: int, width: int, units: int, outputs: int) -> None:
        super().__init__()
        self.register_buffer("mask", torch.ones(members, width, units))
        self.directions = nn.Parameter(torch.zeros(members, width, units))
        self.shifts = nn.Parameter(torch.zeros(members, 1, units))
        self.weight = nn.Parameter(torch.zeros(members, width + units, outputs))
        self.bias = nn.Parameter(torch.zeros(members, 1, outputs))

    def forward(self, code: Tensor) -> Tensor:
        if code.ndim == 2:
            return self.forward(code[None]).squeeze(0)
        steps = torch.baddbmm(self.shifts, code, self.directions * self.mask).tanh()
        return torch.baddbmm(self.bias, torch.cat([code, steps], 2), self.weight)
