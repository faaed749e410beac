"""Encoders and decoders: the built-in perceptrons, or a user's callable."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mediencoder.config.parts import factory
from mediencoder.config.settings import Settings
from mediencoder.errors import InputError
from mediencoder.nn.stacked import Alone, StackedMLP

CURVATURE_GAIN = 0.3
"""Beside a linear path the perceptron starts small, so that the code starts near the principal scores."""


def own_part(block: str, role: str, settings: Settings) -> Any:
    """The user's `encoder` or `decoder` for `covariates` or `mediators`, or None."""
    specific = getattr(settings, f"{block[:-1]}_{role}")
    return getattr(settings, role) if specific is None else specific


def _wants_names(part: Any) -> bool:
    try:
        parameter = inspect.signature(factory(part)).parameters.get("columns")
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        return False  # not callable, or with wrong init_args: building it says so
    return parameter is not None and parameter.default in (None, inspect.Parameter.empty)


def reads_columns(block: str, settings: Settings) -> bool:
    """Whether the block's encoder reads columns: the config says so, or it takes their names as `columns`."""
    part = own_part(block, "encoder", settings)
    return settings.representation.input == "columns" or (part is not None and _wants_names(part))


def network(
    block: str,
    role: str,
    settings: Settings,
    generators: Sequence[np.random.Generator],
    shape: tuple[int, int],
    names: Sequence[str] | None = None,
    start: Tensor | None = None,
) -> nn.Module:
    """A stack of encoders or decoders from `shape[0]` features to `shape[1]`.

    `names` are the input columns' names, and `start` is where the linear path starts if not at the identity.
    """
    stage, part = settings.representation, own_part(block, role, settings)
    if part is not None:
        return Alone(_build(part, role, shape, names))
    hidden = stage.hidden if role == "encoder" else stage.hidden[::-1]
    skip = (torch.eye(*shape) if start is None else start) if stage.skip else None
    gain = CURVATURE_GAIN if stage.skip else 1.0
    return StackedMLP(generators, shape[0], [*hidden, shape[1]], stage.activation, skip, gain)


def _build(part: Any, role: str, shape: tuple[int, int], names: Sequence[str] | None) -> nn.Module:
    rule = f"The {role} must be a callable (in_features, out_features) -> nn.Module"
    advice = "mediencoder.testing.check_encoder says more."
    if isinstance(part, nn.Module):
        raise InputError(f"{rule}, not a built module, as each fold needs a fresh one. Pass the class itself.")
    extra = {"columns": list(names)} if names is not None and _wants_names(part) else {}
    try:
        module = factory(part)(*shape, **extra)
    except TypeError as error:
        raise InputError(f"{rule}, but calling it with {shape} failed: {error}. {advice}") from error
    if not isinstance(module, nn.Module):
        raise InputError(f"{rule}, but it returned {type(module).__name__}. {advice}")
    with torch.no_grad():
        output = module.eval()(torch.zeros(2, shape[0]))
    if not isinstance(output, Tensor) or output.shape != (2, shape[1]):
        got = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
        raise InputError(f"The {role} turned shape {(2, shape[0])} into {got}, not {(2, shape[1])}. {advice}")
    return module.train()


def load_encoder(
    block: str,
    settings: Settings,
    state: Mapping[str, np.ndarray],
    in_features: int,
    out_features: int,
    names: Sequence[str] | None = None,
) -> nn.Module:
    """A fold's trained encoder as a stack of one, in evaluation mode. Its first `out_features` outputs are the code."""
    method = settings.representation.method
    tensors = {name: torch.tensor(value) for name, value in state.items()}
    if method == "projection":
        encoder: nn.Module = Alone(nn.Linear(in_features, out_features, bias=False))
    else:
        shape = in_features, out_features * (2 if method in ("vae", "imavae") else 1)
        encoder = network(block, "encoder", settings, [np.random.default_rng(0)], shape, names)
    (encoder.module if isinstance(encoder, Alone) else encoder).load_state_dict(tensors)
    return encoder.eval()
