"""The interchangeable ways to turn both blocks into codes."""

import copy
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.utils.extmath import randomized_svd

from mediencoder.config.parts import instance
from mediencoder.config.representation import Lambda
from mediencoder.errors import InputError
from mediencoder.nn.stacked import member_state
from mediencoder.representation.baselines import Autoencoder, IdentifiableVAE, VariationalAutoencoder
from mediencoder.representation.block_network import BlockNetwork
from mediencoder.representation.coupled import CoupledAutoencoder, arm_indicators
from mediencoder.representation.inputs import Inputs, Side
from mediencoder.representation.networks import own_part
from mediencoder.training.data import Member
from mediencoder.training.isolation import seeded
from mediencoder.training.trainer import stacks, train

STACKED_WEIGHTS = 200_000
"""Above about this many weights arithmetic outweighs overhead, and a member that has stopped would only waste it."""


@dataclass
class Coded:
    """One member's stage 1; the first two are keyed by `covariates` and `mediators`."""

    codes: dict[str, np.ndarray] = field(default_factory=dict)
    encoders: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    curves: dict[str, list[float]] = field(default_factory=dict)

    def add(self, name: str, network: BlockNetwork, code: np.ndarray, member: int = 0) -> None:
        self.codes[name] = code
        if network.encoder is not None:
            self.encoders[name] = member_state(network.encoder, member)


def searches_lambda(inputs: Inputs) -> bool:
    """Whether stage 1 is a coupled autoencoder with something to encode."""
    stage = inputs.settings.representation
    return stage.custom is None and stage.method == "coupled" and any(side.width for side in _sides(inputs))


def encode(inputs: Inputs, members: Sequence[Member], lambdas: Sequence[Lambda]) -> Iterator[tuple[int, Coded]]:
    """Each member's position and codes. `lambdas` has an entry for each where `searches_lambda`."""
    stage = inputs.settings.representation
    if searches_lambda(inputs):
        return _coupled(inputs, members, lambdas)
    method = _custom if stage.custom is not None else _BASELINES.get(stage.method, _unchanged)
    return enumerate(method(inputs, member) for member in members)


def _sides(inputs: Inputs) -> tuple[Side, Side]:
    return inputs.covariates, inputs.mediators


def _coupled(inputs: Inputs, members: Sequence[Member], lambdas: Sequence[Lambda]) -> Iterator[tuple[int, Coded]]:
    settings, stage = inputs.settings, inputs.settings.representation
    encoded = [side for side in _sides(inputs) if side.width]
    weights = sum(2 * side.encoder_input.shape[1] * max(stage.hidden, default=1) for side in encoded)
    own = any(own_part(side.name, role, settings) is not None for side in encoded for role in ("encoder", "decoder"))
    for stack in stacks(members, stage.training, 1 if own else max(STACKED_WEIGHTS // weights, 1)):
        build = functools.partial(CoupledAutoencoder, inputs, [members[i] for i in stack], [lambdas[i] for i in stack])
        module = train(build, members[stack[0]], inputs.cohort.row_weights, settings.trainer)
        results = [Coded(curves=curves) for curves in module.curves]
        for name, network in (("covariates", module.covariates), ("mediators", module.mediators)):
            for member, code in enumerate(network.codes(len(stack))):
                results[member].add(name, network, code, member)
        yield from zip(stack, results, strict=True)


def _unchanged(inputs: Inputs, member: Member) -> Coded:
    return Coded({side.name: side.encoder_input for side in _sides(inputs)})


def _projection(inputs: Inputs, member: Member) -> Coded:
    """Wᵀx/p, where W is √p times the top eigenvectors on the training rows."""
    result = _unchanged(inputs, member)
    for side in _sides(inputs):
        if side.width:
            values = side.encoder_input
            axes = randomized_svd(values[member.train] - values[member.train].mean(0), side.width, random_state=0)[2]
            weight = axes / np.float32(values.shape[1] ** 0.5)
            result.codes[side.name], result.encoders[side.name] = values @ weight.T, {"weight": weight}
    return result


def _train_block(result: Coded, name: str, build: Callable[[], Any], inputs: Inputs, member: Member) -> None:
    module = train(build, member, inputs.cohort.row_weights, inputs.settings.trainer)
    result.add(name, module.block, module.block.codes(1, getattr(module, "conditions", None))[0])
    result.curves |= {f"{tag}_{name}": values for tag, values in module.curves[0].items()}


def _separate(kind: type, inputs: Inputs, member: Member, sides: Sequence[Side] | None = None) -> Coded:
    result = _unchanged(inputs, member)
    for side in sides or _sides(inputs):
        if side.width:
            _train_block(result, side.name, functools.partial(kind, inputs, side, member), inputs, member)
    return result


def _imavae(inputs: Inputs, member: Member) -> Coded:
    result = _separate(VariationalAutoencoder, inputs, member, [inputs.covariates])
    if inputs.mediators.width:
        conditions = np.hstack([arm_indicators(inputs), result.codes["covariates"]])
        _train_block(result, "mediators", lambda: IdentifiableVAE(inputs, conditions, member), inputs, member)
    return result


def _custom(inputs: Inputs, member: Member) -> Coded:
    cohort, (covariates, mediators) = inputs.cohort, (side.encoder_input for side in _sides(inputs))
    rule = (
        "representation.custom needs fit(covariates, treatment, mediators, outcome), and transform(covariates, "
        "mediators) that returns two finite arrays with a row for each subject"
    )
    with seeded(member.generator(1)):
        model, rows = copy.deepcopy(instance(inputs.settings.representation.custom)), member.train
        if not (hasattr(model, "fit") and hasattr(model, "transform")):
            raise InputError(f"{rule}; {type(model).__name__} lacks one of them.")
        model.fit(covariates[rows], cohort.treatment[rows], mediators[rows], cohort.outcome[rows])
        codes = [np.asarray(code, np.float32) for code in model.transform(covariates.copy(), mediators.copy())]
    if len(codes) != 2 or not all(c.ndim == 2 and len(c) == cohort.n and np.isfinite(c).all() for c in codes):
        raise InputError(f"{rule}; in {member.name} it gave shapes {[code.shape for code in codes[:3]]}, or NaN.")
    return Coded({"covariates": codes[0], "mediators": codes[1]})


_BASELINES: dict[str, Callable[[Inputs, Member], Coded]] = {
    "projection": _projection,
    "autoencoder": functools.partial(_separate, Autoencoder),
    "vae": functools.partial(_separate, VariationalAutoencoder),
    "imavae": _imavae,
}
