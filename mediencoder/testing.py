"""A conformance check for the authors of encoders and decoders."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mediencoder.errors import InputError
from mediencoder.execution.caller import caller_undisturbed

with caller_undisturbed():
    import cloudpickle
    import numpy as np
    import torch
    from torch import Tensor, nn

    from mediencoder.config.loading import settings_from
    from mediencoder.config.parts import factory
    from mediencoder.nn.stacked import member_state
    from mediencoder.representation.architectures import wants_names
    from mediencoder.training.isolation import seeded

__all__ = ["check_encoder"]

_ROWS = 16
_Build = Callable[[int], nn.Module]
"""A fresh module from a seed."""


def check_encoder(
    encoder: Any, in_features: int | None = None, out_features: int = 7, *, columns: Sequence[str] | None = None
) -> None:
    """Build an encoder or decoder, train it for a few steps, and say what would go wrong with it in a fit.

    Parameters
    ----------
    encoder
        What you would pass as `encoder`: a callable, or a dict with `class_path` and `init_args`.
    in_features
        The input width to try; by default the number of `columns`, or else both 12 and 60.
    out_features
        The width of the code.
    columns
        Names for an encoder that takes `columns`; by default `"0"`, `"1"` and so on, as for a NumPy array.

    Raises
    ------
    InputError
        With each problem found and its cure.
    """
    settings = settings_from({"encoder": encoder}, "check_encoder")
    make = factory(settings.encoder)
    if isinstance(make, nn.Module) or not callable(make):
        raise InputError(
            f"The encoder must be a callable (in_features, out_features) -> nn.Module, and this is a "
            f"{type(make).__name__} object. Each fold needs a fresh module, so pass the class itself."
        )
    if columns is not None and in_features not in (None, len(columns)):
        raise InputError(f"in_features is {in_features}, but there are {len(columns)} columns. Give one of the two.")
    in_features = in_features if columns is None else len(columns)
    for width in (in_features,) if in_features else (12, 60):
        names = [str(name) for name in (range(width) if columns is None else columns)]
        extra = {"columns": names} if wants_names(settings.encoder) else {}
        with seeded(np.random.default_rng(0)), torch.enable_grad():
            _check(make, (width, out_features), extra)


def _check(make: Callable[..., Any], shape: tuple[int, int], extra: dict[str, Any]) -> None:
    def build(seed: int) -> nn.Module:
        with seeded(np.random.default_rng(seed)):
            module = make(*shape, **extra)
            if isinstance(module, nn.Module):
                with torch.no_grad():
                    module.eval()(torch.zeros(2, shape[0]))  # as a fit does, which gives lazy layers their weights
        return module

    problems: list[str] = []
    inputs, cause, doing = torch.randn(_ROWS, shape[0]), None, f"Building it and calling it on (2, {shape[0]}) zeros"
    try:
        module = build(0)
        problems += _form(module, inputs, shape[1])
        if not problems:
            for doing, findings in (  # noqa: B007
                ("Building it again", _building(build, module)),
                (f"Training it on batches of {_ROWS} and 2 rows", _training(module, inputs)),
                (f"Evaluating it on {_ROWS} rows and on 1", _evaluation(module, inputs)),
                ("Storing its state_dict as arrays and loading it into a fresh copy", _storage(build, module, inputs)),
            ):
                problems.extend(findings)
            doing = "Pickling it for worker processes"
            cloudpickle.dumps(make)
    except Exception as error:  # an author's code can raise anything
        problems.append(f"{doing} raised {type(error).__name__}: {error}")
        cause = error
    if problems:
        heading = f"The encoder fails with in_features={shape[0]} and out_features={shape[1]}:"
        raise InputError("\n- ".join([heading, *problems])) from cause


@torch.no_grad()
def _code(module: nn.Module, inputs: Tensor) -> Tensor:
    return module.eval()(inputs.clone())


def _close(one: Tensor, other: Tensor) -> bool:
    return one.shape == other.shape and torch.allclose(one, other, rtol=1e-3, atol=1e-4)


def _form(module: Any, inputs: Tensor, width: int) -> Iterator[str]:
    if not isinstance(module, nn.Module):
        yield f"Building it gave a {type(module).__name__}. Return a torch.nn.Module."
    elif not isinstance(code := _code(module, inputs), Tensor):
        yield f"forward returned a {type(code).__name__}. Return the code alone, as one tensor."
    elif code.shape != (_ROWS, width):
        yield f"forward turned shape {tuple(inputs.shape)} into {tuple(code.shape)}. It must give {(_ROWS, width)}."
    elif code.dtype != inputs.dtype:
        yield f"forward turned {inputs.dtype} into {code.dtype}. Keep the input's dtype."
    elif not code.isfinite().all():
        yield "Its output is not finite. Inputs are standardised, so look for a log or a root of a negative number."
    elif not any(parameter.requires_grad for parameter in module.parameters()):
        yield "It has no trainable parameters. Keep layers in attributes or an nn.ModuleList, not in a plain list."


def _building(build: _Build, module: nn.Module) -> Iterator[str]:
    again = build(0)
    own = {parameter.data_ptr() for parameter in module.parameters() if parameter.requires_grad and parameter.numel()}
    if any(parameter.data_ptr() in own for parameter in again.parameters()):
        yield "Two copies share parameters, so one fold would learn from another's subjects. Make layers in __init__."
    elif not all(map(torch.equal, module.parameters(), again.parameters())):
        yield "The same seed gave other starting weights. Draw them from torch's or NumPy's global generator."


def _training(module: nn.Module, inputs: Tensor) -> Iterator[str]:
    optimizer = torch.optim.Adam(module.train().parameters(), 1e-2)
    changed, learns = False, False
    for rows in (_ROWS, _ROWS, 2):
        batch = inputs[:rows].clone()
        code = module(batch)
        changed |= not torch.equal(batch, inputs[:rows])
        optimizer.zero_grad()
        if code.requires_grad:
            (code - torch.randn_like(code)).square().mean().backward()
        gradients = [parameter.grad for parameter in module.parameters() if parameter.grad is not None]
        if not all(gradient.isfinite().all() for gradient in gradients):
            yield "Its gradients are not finite. Look for a root, a log or a division at 0."
            return
        learns |= any(gradient.any() for gradient in gradients)
        optimizer.step()
    if changed:
        yield "It changes its input in place, which is also the decoder's target. Remove inplace=True, -= and the like."
    if not learns:
        yield "No gradient reaches its parameters. Look for detach, no_grad, rounding or a detour through NumPy."


def _evaluation(module: nn.Module, inputs: Tensor) -> Iterator[str]:
    code = _code(module, inputs)
    if not _close(code, _code(module, inputs)):
        yield "It is random in evaluation mode. Use nn.Dropout, or add noise only `if self.training`."
        return
    if (code == code[0]).all():
        yield "It gives every subject the same code. Check that forward uses its input."
    others_changed = torch.cat([inputs[:2], 3 * inputs[2:] + 1])
    if not _close(code[:2], _code(module, others_changed)[:2]):
        yield (
            "In evaluation mode a subject's code depends on the other rows of the batch. Look for statistics over "
            "dimension 0, attention without batch_first=True, or batch norm with track_running_stats=False."
        )
    elif not _close(code[:1], _code(module, inputs[:1])):
        yield "A batch of one row gets another code or shape. Look for squeeze() without a dimension."


def _storage(build: _Build, module: nn.Module, inputs: Tensor) -> Iterator[str]:
    fresh = build(1)
    fresh.load_state_dict({name: torch.tensor(value) for name, value in member_state(module).items()})
    code = _code(module, inputs)
    if _close(code, _code(module, inputs)) and not _close(code, _code(fresh, inputs)):
        yield (
            "Its state_dict doesn't hold all that it needs, so a saved run would encode wrongly. Keep layers in an "
            "nn.ModuleList, not in a plain list, and other tensors in buffers."
        )
