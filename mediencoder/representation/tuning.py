"""Training the coupled autoencoder, or the user's subclass of it, at several λ."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch

from mediencoder.config.constants import TUNING_EPOCHS, TUNING_RATE, UNTRAINED_EPOCHS, UNTRAINED_RATE
from mediencoder.config.parts import factory, plain
from mediencoder.config.representation import Representation
from mediencoder.config.training import Trainer, Training
from mediencoder.errors import FitError, InputError
from mediencoder.execution.units import Tree
from mediencoder.fitted.codes import OWN_FORWARD
from mediencoder.nn.stacked import member_state
from mediencoder.representation.alternatives import Coded
from mediencoder.representation.coupled import CoupledAutoencoder
from mediencoder.representation.unsupervised.blocks import BlockPair
from mediencoder.training.fold_data import FoldData, Member
from mediencoder.training.isolation import evaluating, seeded
from mediencoder.training.trainer import stacks, train

STACKED_WEIGHTS = 200_000
"""Above about this many weights arithmetic outweighs overhead, and a member that has stopped would only waste it."""
Point = tuple[float, ...]


def has_lambda(pair: BlockPair, stage: Representation) -> bool:
    """Whether stage 1 is a coupled autoencoder with something to encode."""
    return stage.custom is None and stage.method == "coupled" and any(block.width for block in pair.blocks)


def pretrains(pair: BlockPair, stage: Representation) -> bool:
    """Whether the search of architectures trains every network there is, so that each λ has only to tune them."""
    built_in = (
        block.started and not block.raw and block.encoder is block.decoder is None
        for block in pair.blocks
        if block.width
    )
    return stage.module is None and stage.skip and all(built_in)


def _training(pair: BlockPair, stage: Representation) -> Training:
    plan = stage.training
    if not any(block.started for block in pair.blocks):
        return plan
    tuning = math.ceil(TUNING_EPOCHS * plan.epochs)
    if pretrains(pair, stage):
        return plan.model_copy(update={"epochs": tuning, "learning_rate": plan.learning_rate * TUNING_RATE})
    longer = {"epochs": UNTRAINED_EPOCHS * plan.epochs, "learning_rate": plan.learning_rate * UNTRAINED_RATE}
    return plan.model_copy(update=longer)


def encode_coupled(
    pair: BlockPair,
    members: Sequence[Member],
    points: Sequence[Point],
    stage: Representation,
    options: Trainer,
    starts: Mapping[str, Tree],
    give_up: Callable[[np.ndarray, int], bool] | None = None,
) -> list[Coded]:
    """Each member's codes at its λ, from the `starts` that the search of architectures gave each block, if any.

    After epochs 1, 2, 4 and so on, `give_up` is shown a lone member's joined codes.
    """
    stage = stage.model_copy(update={"training": _training(pair, stage)})
    noise = {block.name: block.reduction.noise for block in pair.blocks if block.started and not block.raw}
    encoded = [block for block in pair.blocks if block.width]
    weights = sum(2 * block.encoder_input.shape[1] * max(stage.hidden, default=1) for block in encoded)
    parts = stage.module, *(part for block in encoded for part in (block.encoder, block.decoder))
    most = 1 if any(part is not None for part in parts) else max(STACKED_WEIGHTS // weights, 1)
    results: dict[int, Coded] = {}
    for stack in stacks(members, stage.training, most):
        together, lambdas = [members[i] for i in stack], [points[i] for i in stack]
        data = FoldData(pair.table, pair.weights, together, stage.training, noise=noise)
        build = functools.partial(_build, pair, stage, starts, lambdas, [member.seed for member in together])
        module = train(build, data, options, judge=give_up and functools.partial(_judged, give_up, data))
        codes = _codes(module, data)
        for k, position in enumerate(stack):
            results[position] = _coded(module, k, [code[k] for code in codes], lambdas[k], together[k].name)
        if stage.module is not None and not _made_by_encoders(module, pair, codes):
            results[stack[0]].encoders[OWN_FORWARD] = {}
    return [results[position] for position in range(len(members))]


def _build(
    pair: BlockPair, stage: Representation, starts: Mapping[str, Tree], lambdas: Sequence[Point], seeds: Any
) -> CoupledAutoencoder:
    make: Any = CoupledAutoencoder if stage.module is None else factory(stage.module)
    kind = make.func if isinstance(make, functools.partial) else make
    if not (isinstance(kind, type) and issubclass(kind, CoupledAutoencoder)):
        raise InputError(
            "representation.module must be a subclass of mediencoder.modules.CoupledAutoencoder, and this is "
            f"{getattr(kind, '__name__', 'an object')}. Each fold needs a fresh one, so pass the class itself."
        )
    keys = ("hidden", "cross_hidden", "activation", "skip", "normalise", "stop_gradient", "training")
    arguments = {key: getattr(stage, key) for key in keys} | {
        "lambdas": lambdas if len(lambdas) > 1 else lambdas[0],
        "seeds": seeds,
        "smooth_units": [starts[s.name]["state"]["decoder.shifts"].size if s.started else None for s in pair.blocks],
        "exposures": pair.exposure.shape[1],
        "targets": [block.reduction.scores.shape[1] for block in pair.blocks],
    }
    for block in pair.blocks:
        own = {
            "width": starts[block.name]["width"] if block.started else block.width,
            "encoder": block.named_encoder,
            "decoder": block.decoder,
        }
        arguments |= {f"{block.name[:-1]}_{key}": value for key, value in own.items()}
    if clash := sorted(arguments.keys() & getattr(make, "keywords", {}).keys()):
        raise InputError(f"The fit gives representation.module its {clash[0]}. Set that in the config instead.")
    try:
        module = make(*(block.encoder_input.shape[1] for block in pair.blocks), **arguments)
    except TypeError as error:
        raise InputError(
            f"representation.module {kind.__name__} can't be built: {error}. Its __init__ must take *args and "
            "**kwargs and pass them on, and its own arguments go under init_args."
        ) from error
    for block in pair.blocks:
        network, axes = getattr(module, block.name), block.reduction.axes if block.raw else None
        if block.started:
            network.start_from(starts[block.name]["state"], axes)
        else:
            network.start_at(axes)
    return module


def _judged(give_up: Callable[[np.ndarray, int], bool], data: FoldData, module: Any, epochs: int) -> bool:
    due = epochs.bit_count() == 1 and epochs < data.training.epochs
    return due and give_up(np.hstack([code[0] for code in _codes(module, data)]), epochs)


def _codes(module: CoupledAutoencoder, data: FoldData) -> list[np.ndarray]:
    """Every subject's two codes under each member, each (members, n, width)."""
    with evaluating(module), seeded(data.members[0].generator(5), module.device.type):
        pieces = [module(b.covariates.to(module.dtype), b.mediators.to(module.dtype)) for b in data.everyone()]
    codes = [torch.cat(block, -2).float().cpu().numpy() for block in zip(*pieces, strict=True)]
    return [code if code.ndim == 3 else code[None] for code in codes]


def _coded(module: CoupledAutoencoder, member: int, codes: Sequence[np.ndarray], point: Point, name: str) -> Coded:
    if not all(np.isfinite(code).all() for code in codes):
        raise FitError(f"The codes of {name} are non-finite. Lower training.learning_rate, or check your own encoder.")
    networks, count = {"covariates": module.covariates, "mediators": module.mediators}, len(module.seeds)
    encoders = {
        key: member_state(net.encoder, member, count) for key, net in networks.items() if net.encoder is not None
    }
    arguments = plain(dict(module.hparams)) | {"lambdas": point, "seeds": None}
    checkpoint = {"arguments": arguments, "state": member_state(module, member, count)}
    return Coded(dict(zip(networks, codes, strict=True)), encoders, checkpoint)


def _made_by_encoders(module: CoupledAutoencoder, pair: BlockPair, codes: Sequence[np.ndarray]) -> bool:
    """Whether a subclass's codes are still what its encoders give, which is all that `Result.encode` can repeat."""
    with torch.no_grad():
        direct = CoupledAutoencoder.forward(module, *(torch.tensor(block.encoder_input) for block in pair.blocks))
    pairs = zip(direct, codes, strict=True)
    return all(ours.shape == code[0].shape and np.allclose(ours.numpy(), code[0], 1e-3, 1e-4) for ours, code in pairs)
