"""Many small networks of one shape, evaluated in one batched product.

Inputs and outputs are (members, rows, features), or (rows, features) for a stack of one. Members share no parameter,
and each draws its starting weights from its own generator, so it is the same network whatever it is stacked with.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

ACTIVATIONS = {"relu": torch.relu, "silu": nn.functional.silu}
_SLOPES: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "silu": torch.ops.aten.silu_backward.default,
    "relu": lambda gradient, inputs: gradient * (inputs > 0),
}


class StackedMLP(nn.Module):
    """Multilayer perceptrons, optionally beside a linear path.

    Parameters
    ----------
    generators
        One for each member.
    inputs
        Input width, or one for each member. Narrower members expect their input padded with zeros.
    widths
        Hidden widths, then the output width.
    skip
        Starting value of the linear path, (inputs, output).
    last_gain
        Scales the last layer's starting weights; 0 makes the perceptron start silent.
    """

    def __init__(
        self,
        generators: Sequence[np.random.Generator],
        inputs: int | Sequence[int],
        widths: Sequence[int],
        activation: str,
        skip: Tensor | None = None,
        last_gain: float = 1.0,
    ) -> None:
        super().__init__()
        self.activation, self._slope = ACTIVATIONS[activation], activation
        first = list(inputs) if isinstance(inputs, Sequence) else [inputs] * len(generators)
        self.layers = nn.ModuleList()
        for depth, (fan_in, fan_out) in enumerate(itertools.pairwise([max(*first, 1), *widths])):
            used = first if depth == 0 else [fan_in] * len(generators)
            gain = last_gain if depth == len(widths) - 1 else 1.0
            self.layers.append(_Affine(generators, used, fan_in, fan_out, gain))
        self.skip = None if skip is None else nn.Parameter(skip.repeat(len(generators), 1, 1))

    def forward(self, inputs: Tensor, members: Tensor | None = None) -> Tensor:
        """`members` picks those that `inputs` holds, if not all."""

        def of(parameter: Any) -> Tensor:
            return parameter if members is None else parameter.index_select(0, members)

        if inputs.ndim == 2:
            return self.forward(inputs[None]).squeeze(0)
        hidden = inputs
        for depth, layer in enumerate(self.layers):
            hidden = torch.baddbmm(of(layer.bias), self.activation(hidden) if depth else hidden, of(layer.weight))
        return hidden if self.skip is None else torch.baddbmm(hidden, inputs, of(self.skip))

    @functools.cached_property
    def affine(self) -> list[tuple[Tensor, Tensor]]:
        """Each layer's weight and bias, as finding them by name in each step is slow."""
        return [(layer.get_parameter("weight"), layer.get_parameter("bias")) for layer in self.layers]

    def traced(self, inputs: Tensor) -> tuple[Tensor, Callable[[Tensor], None]]:
        """The outputs, and a function that sets each parameter's gradient from theirs. Call both without autograd,
        whose bookkeeping costs twice the arithmetic at this size."""
        read, sums, skip = [inputs], list[Tensor](), self.skip
        for depth, (weight, bias) in enumerate(self.affine):
            if depth:
                read.append(self.activation(sums[-1]))  # type: ignore[operator]
            sums.append(torch.baddbmm(bias, read[-1], weight))

        def backpropagate(gradient: Tensor) -> None:
            if skip is not None:
                skip.grad = inputs.mT.bmm(gradient)
            for weight, bias in reversed(self.affine):
                weight.grad, bias.grad = read.pop().mT.bmm(gradient), gradient.sum(1, keepdim=True)
                if sums:
                    gradient = _SLOPES[self._slope](gradient.bmm(weight.mT), sums.pop())

        return sums.pop() if skip is None else sums.pop().baddbmm_(inputs, skip), backpropagate


class _Affine(nn.Module):
    """A layer's parameters, drawn as `torch.nn.Linear` draws them."""

    def __init__(
        self, generators: Sequence[np.random.Generator], used: Sequence[int], fan_in: int, fan_out: int, gain: float
    ) -> None:
        super().__init__()
        weight = np.zeros((len(generators), fan_in, fan_out), np.float32)
        bias = np.zeros((len(generators), 1, fan_out), np.float32)
        for member, (rng, width) in enumerate(zip(generators, used, strict=True)):
            draws = (2 * rng.random((width + 1, fan_out), np.float32) - 1) * (gain / max(width, 1) ** 0.5)
            weight[member, :width], bias[member] = draws[:-1], draws[-1]
        self.weight = nn.Parameter(torch.from_numpy(weight))
        self.bias = nn.Parameter(torch.from_numpy(bias))


def member_state(network: nn.Module, member: int = 0, members: int = 1) -> dict[str, np.ndarray]:
    """One member's parameters and buffers, as the state of a stack of one. Any module is such a stack."""
    state = network.state_dict()
    if members > 1:
        state = {name: value[member : member + 1] for name, value in state.items()}
    return {name: value.detach().cpu().numpy().copy() for name, value in state.items()}
