"""The interchangeable ways to turn both blocks into codes."""

import copy
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from mediencoder.config.parts import instance
from mediencoder.config.representation import Representation
from mediencoder.config.training import Trainer
from mediencoder.errors import InputError
from mediencoder.execution.units import Tree
from mediencoder.nn.stacked import member_state
from mediencoder.representation.architectures import Perceptron
from mediencoder.representation.baselines import Autoencoder, IdentifiableVAE, VariationalAutoencoder
from mediencoder.representation.block_network import BlockNetwork
from mediencoder.representation.unsupervised.blocks import BlockPair, EncodedBlock
from mediencoder.training.fold_data import FoldData, Member
from mediencoder.training.isolation import seeded
from mediencoder.training.trainer import train


@dataclass
class Coded:
    """One member's stage 1; the first two are keyed by `covariates` and `mediators`."""

    codes: dict[str, np.ndarray] = field(default_factory=dict)
    encoders: Tree = field(default_factory=dict)
    checkpoint: Tree | None = None
    """The module's `arguments` and `state`."""


def encode_without_lambda(pair: BlockPair, member: Member, stage: Representation, options: Trainer) -> Coded:
    """The codes of a baseline, of the user's own stage 1, or of blocks that are their own codes."""
    method = _custom if stage.custom is not None else _BASELINES.get(stage.method)
    return _unchanged(pair) if method is None else method(pair, member, stage, options)


def _unchanged(pair: BlockPair) -> Coded:
    return Coded({block.name: block.encoder_input for block in pair.blocks})


def _projection(pair: BlockPair, member: Member, stage: Representation, options: Trainer) -> Coded:
    """Wᵀx/p, where W is √p times the top eigenvectors on the training rows."""
    from sklearn.utils.extmath import randomized_svd  # the default recipe starts sooner without it

    result = _unchanged(pair)
    for block in pair.blocks:
        if block.width:
            values = block.encoder_input
            axes = randomized_svd(values[member.train] - values[member.train].mean(0), block.width, random_state=0)[2]
            weight = axes / np.float32(values.shape[1] ** 0.5)
            result.codes[block.name], result.encoders[block.name] = values @ weight.T, {"weight": weight}
    return result


def _autoencoders(
    kinds: Sequence[type[Autoencoder]], pair: BlockPair, member: Member, stage: Representation, options: Trainer
) -> Coded:
    """An autoencoder for each block in turn."""
    result = _unchanged(pair)
    for kind, block in zip(kinds, pair.blocks, strict=True):
        if not block.width:
            continue
        table = block.fields("mediators") | {name: pair.table[name] for name in ("treatment", "outcome")}
        table["covariates"] = pair.exposure[:, :0]
        if kind is IdentifiableVAE:
            if pair.outcome is None:
                raise InputError("imavae reads the outcome, so it needs folds that keep scored rows out of stage 1.")
            known = pair.outcome[member.train]
            table["outcome"] = (pair.outcome - np.nanmean(known)) / (np.nanstd(known) or 1)
            table["covariates"] = np.hstack([pair.exposure, result.codes["covariates"]])
        own = replace(member, board=member.board and member.board.at(prefix=f"{block.name}/"))
        data = FoldData(table, pair.weights, [own], stage.training)
        module = train(
            functools.partial(_module, kind, block, table["covariates"].shape[1], member, stage), data, options
        )
        with torch.no_grad():
            result.codes[block.name] = torch.cat([module.predict_step(batch) for batch in data.everyone()]).numpy()
        result.encoders[block.name] = member_state(module.block.encoder)  # type: ignore[arg-type]
    return result


def _module(
    kind: type[Autoencoder], block: EncodedBlock, conditions: int, member: Member, stage: Representation
) -> Autoencoder:
    sizes = block.encoder_input.shape[1] + conditions, block.width, block.reduction.scores.shape[1]
    shape, rng = (
        Perceptron(stage.hidden, stage.activation, stage.skip),
        member.generator(2 + (block.name == "mediators")),
    )
    network = BlockNetwork(*sizes, shape, [rng], block.named_encoder, block.decoder, kind.variational)
    network.start_at(block.reduction.axes if block.raw else None)
    if kind is IdentifiableVAE:
        return IdentifiableVAE(network, stage, [member.seed], conditions)
    return kind(network, stage, [member.seed])


def _custom(pair: BlockPair, member: Member, stage: Representation, options: Trainer) -> Coded:
    (covariates, mediators), exposure = (block.encoder_input for block in pair.blocks), pair.exposure
    arms = np.isin(exposure, (0, 1)).all()
    treatment = exposure.astype(int) @ np.arange(1, exposure.shape[1] + 1) if arms else exposure[:, 0]
    rule = (
        "representation.custom needs fit(covariates, treatment, mediators, outcome), and transform(covariates, "
        "mediators) that returns two finite arrays with a row for each subject"
    )
    with seeded(member.generator(1)):
        model: Any = copy.deepcopy(instance(stage.custom))
        if not (hasattr(model, "fit") and hasattr(model, "transform")):
            raise InputError(f"{rule}; {type(model).__name__} lacks one of them.")
        model.fit(*(values[member.train] for values in (covariates, treatment, mediators, pair.table["outcome"])))
        codes = [np.asarray(code, np.float32) for code in model.transform(covariates.copy(), mediators.copy())]
    if len(codes) != 2 or not all(c.ndim == 2 and len(c) == len(exposure) and np.isfinite(c).all() for c in codes):
        raise InputError(f"{rule}; in {member.name} it gave shapes {[code.shape for code in codes[:3]]}, or NaN.")
    return Coded({"covariates": codes[0], "mediators": codes[1]})


_BASELINES: dict[str, Callable[[BlockPair, Member, Representation, Trainer], Coded]] = {
    "projection": _projection,
    "autoencoder": functools.partial(_autoencoders, (Autoencoder, Autoencoder)),
    "vae": functools.partial(_autoencoders, (VariationalAutoencoder, VariationalAutoencoder)),
    "imavae": functools.partial(_autoencoders, (VariationalAutoencoder, IdentifiableVAE)),
}
