"""Encoders and decoders: the built-in perceptrons, or a user's callable."""

import functools
import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mediencoder.config.constants import CURVATURE_GAIN
from mediencoder.config.parts import factory, read_part
from mediencoder.config.settings import Settings
from mediencoder.errors import InputError
from mediencoder.nn.stacked import StackedMLP


@dataclass(frozen=True)
class Perceptron:
    """The built-in networks, as the `representation` keys of the same names describe them."""

    hidden: Sequence[int]
    activation: str
    skip: bool


def own_part(block: str, role: str, settings: Settings) -> Any:
    """The user's `encoder` or `decoder` for `covariates` or `mediators`, or None."""
    specific = getattr(settings, f"{block[:-1]}_{role}")
    return getattr(settings, role) if specific is None else specific


def wants_names(part: Any) -> bool:
    """Whether an encoder takes the columns' names as `columns`, and so reads columns."""
    try:
        parameter = inspect.signature(factory(part)).parameters.get("columns")
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        return False  # not callable, or with wrong init_args: building it says so
    return parameter is not None and parameter.default in (None, inspect.Parameter.empty)


def with_names(part: Any, names: Sequence[str]) -> Any:
    """The encoder, given the columns' names if it takes them."""
    return functools.partial(factory(part), columns=list(names)) if wants_names(part) else part


def network(
    role: str, part: Any, sizes: tuple[int, int], shape: Perceptron, generators: Sequence[np.random.Generator]
) -> nn.Module:
    """An `encoder` or `decoder` from `sizes[0]` features to `sizes[1]`: the user's `part`, or a built-in stack."""
    if part is not None:
        return own_network(part, role, sizes)
    hidden = shape.hidden if role == "encoder" else shape.hidden[::-1]
    skip, gain = (torch.eye(*sizes), CURVATURE_GAIN) if shape.skip else (None, 1.0)
    return StackedMLP(generators, sizes[0], [*hidden, sizes[1]], shape.activation, skip, gain)


def own_network(part: Any, role: str, sizes: tuple[int, int]) -> nn.Module:
    """The user's network, built and tried once. `role` names it in errors."""
    part = read_part(part)
    rule = f"The {role} must be a callable (in_features, out_features) -> nn.Module"
    advice = "mediencoder.testing.check_encoder says more."
    if isinstance(part, nn.Module):
        raise InputError(f"{rule}, not a built module, as each fold needs a fresh one. Pass the class itself.")
    try:
        module = factory(part)(*sizes)
    except TypeError as error:
        raise InputError(f"{rule}, but calling it with {sizes} failed: {error}. {advice}") from error
    if not isinstance(module, nn.Module):
        raise InputError(f"{rule}, but it returned {type(module).__name__}. {advice}")
    with torch.no_grad():
        output = module.eval()(torch.zeros(2, sizes[0]))
    if not isinstance(output, Tensor) or output.shape != (2, sizes[1]):
        got = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
        raise InputError(f"The {role} turned shape {(2, sizes[0])} into {got}, not {(2, sizes[1])}. {advice}")
    return module.train()
