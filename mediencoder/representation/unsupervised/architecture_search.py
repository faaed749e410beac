"""Choosing a block's width and kind of decoder, and the weights that the coupled autoencoder starts from.

Every shape is rated at a start that needs no training. The best two are trained as denoising autoencoders, on all
rows and without treatment or outcome, and rated again.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from mediencoder.config.constants import (
    ARCHITECTURE_ROWS,
    ARCHITECTURES_TRAINED,
    COST_OF_FREEDOM,
    COST_OF_WIDTH,
    WIDEST,
)
from mediencoder.config.representation import Representation
from mediencoder.config.training import Trainer
from mediencoder.execution.units import Tree
from mediencoder.nn.smooth import smooth_steps, solve_decoder
from mediencoder.nn.stacked import member_state
from mediencoder.representation.architectures import Perceptron
from mediencoder.representation.block_network import BlockNetwork
from mediencoder.representation.unsupervised.blocks import EncodedBlock
from mediencoder.representation.unsupervised.denoiser import Denoiser
from mediencoder.training.fold_data import FoldData, Member
from mediencoder.training.trainer import train

State = dict[str, np.ndarray]


class Architecture(NamedTuple):
    width: int
    decoder: str


def units_for(width: int) -> int:
    """Smooth steps in a decoder."""
    return max(8 * width, 32)


def sampled_rows(n: int, rng: np.random.Generator) -> np.ndarray:
    """All rows, or in a large study enough of them."""
    return np.arange(n) if n <= ARCHITECTURE_ROWS else np.sort(rng.choice(n, ARCHITECTURE_ROWS, replace=False))


def choose_architecture(
    block: EncodedBlock, member: Member, stage: Representation, options: Trainer, trains: bool
) -> Tree:
    """The chosen `width` and `state`, every option's `errors`, and the code of the best start of any width."""
    rows = sampled_rows(len(block.reduction.scores), rng := member.generator(6))
    scale = float(block.reduction.scores[rows, 0].std())
    scores, noise = (block.reduction.scores / scale).astype(np.float32), block.reduction.noise / scale
    sample, kinds = scores[rows], ("additive", "free")
    rotation = functools.cache(functools.partial(_independent_axes, sample))

    def start(option: Architecture, units: int) -> tuple[State, float, float]:
        steps = smooth_steps(option.width, units, option.decoder == "additive", rng)
        return solve_decoder(sample[:, : option.width] @ rotation(option.width), sample, steps)

    def rating(option: Architecture) -> float:
        cost = COST_OF_WIDTH * option.width + COST_OF_FREEDOM * (option.decoder == "free")
        return np.log(errors[option] / noise**2 + option.width) + cost

    widths = sorted({*range(1, min(WIDEST, scores.shape[1]) + 1), block.width or 1})
    every = [Architecture(width, kind) for width in widths for kind in kinds]
    errors = {option: start(option, units_for(widths[-1]))[1] for option in every}
    ranked = sorted(every, key=rating)
    best = [o for o in ranked if (block.searched or o.width == block.width) and stage.decoding in (None, o.decoder)]
    best = best[: ARCHITECTURES_TRAINED if trains else 1]
    units = units_for(max(option.width for option in best))
    states = [
        _encoder(sample, rotation(option.width), stage.hidden, rng)
        | {f"decoder.{name}": values for name, values in start(option, units)[0].items()}
        for option in best
    ]
    if trains:
        board = member.board
        members = [
            replace(member, train=rows, board=board and board.at(f"{block.name}_width_{width}_{kind}"))
            for width, kind in best
        ]
        states, left = _denoise(scores, noise, states, members, stage, options)
        errors |= dict(zip(best, left, strict=True))
    chosen, total = min(best, key=rating), float(sample.var(0).sum())
    return {
        "width": chosen.width,
        "state": _in_units(states[best.index(chosen)], scale),
        "errors": [(*o, errors[o] / total, trains and o in best, o == chosen) for o in every],
        "reference": scores[:, : ranked[0].width] @ rotation(ranked[0].width),
    }


def _independent_axes(scores: np.ndarray, width: int) -> np.ndarray:
    """From the leading scores to standardised directions that are as independent as their kurtosis can tell."""
    spread = scores[:, :width].std(0, dtype=float)
    white, turn = scores[:, :width] / spread, np.eye(width)
    for _ in range(25):
        turned = white @ turn
        left, _, right = np.linalg.svd(white.T @ (turned * turned * turned) / len(white) - 3 * turn)
        turn = left @ right
    return (turn / spread[:, None]).astype(np.float32)


def _encoder(scores: np.ndarray, rotation: np.ndarray, hidden: Sequence[int], rng: np.random.Generator) -> State:
    """An encoder that starts as the rotation, beside a silent perceptron."""
    inputs, width = scores.shape[1], len(rotation)
    state = {"encoder.skip": np.pad(rotation, ((0, inputs - width), (0, 0)))}
    for depth, shape in enumerate(itertools.pairwise([inputs, *hidden, width])):
        loud, size = depth < len(hidden), shape[0] if depth else np.square(scores).mean(0).sum()
        state[f"encoder.layers.{depth}.weight"] = loud * rng.standard_normal(shape) / np.sqrt(size)
        state[f"encoder.layers.{depth}.bias"] = loud * 0.5 * rng.standard_normal((1, shape[1]))
    return {name: values.astype(np.float32) for name, values in state.items()}


def _denoise(
    scores: np.ndarray,
    noise: float,
    states: Sequence[State],
    members: Sequence[Member],
    stage: Representation,
    options: Trainer,
) -> tuple[list[State], list[float]]:
    """The trained states, and their errors. A narrower member is padded with zeros, which no gradient reaches."""
    count, widths = scores.shape[1], [state["encoder.skip"].shape[1] for state in states]
    units, shape = states[0]["decoder.shifts"].shape[1], Perceptron(stage.hidden, stage.activation, True)

    def places(name: str, state: State, width: int) -> tuple[np.ndarray, ...]:
        rows, columns = (np.arange(size) for size in state[name].shape)
        return np.ix_(np.where(rows < width, rows, rows + max(widths) - width) if name == _READS else rows, columns)

    def build() -> Denoiser:
        block = BlockNetwork(count, max(widths), count, shape, [m.generator(2) for m in members], units=units)
        for name, values in block.state_dict().items():
            values.zero_()
            for k, state in enumerate(states):
                values.numpy()[k][places(name, state, widths[k])] = state[name]
        return Denoiser(block, stage, [member.seed for member in members])

    table = {"mediators": scores, "covariates": scores[:, :0], "treatment": scores[:, :0], "outcome": scores[:, :0]}
    data = FoldData(table, np.ones(len(scores)), members, stage.training, noise={"mediators": noise})
    block = train(build, data, options).block
    decoder: Callable[[torch.Tensor], torch.Tensor] = block.decoder  # type: ignore[assignment]
    with torch.no_grad():
        sample = torch.from_numpy(scores[members[0].train]).expand(len(members), -1, -1)
        errors = (decoder(block(sample)) - sample).square().sum(2).mean(1).tolist()
    trained = [
        {
            name: values[0][places(name, state, widths[k])]
            for name, values in member_state(block, k, len(states)).items()
        }
        for k, state in enumerate(states)
    ]
    return trained, errors


_READS = "decoder.weight"
"""Its rows are the code's dimensions and then the smooth steps, so padding goes between the two."""


def _in_units(state: State, scale: float) -> State:
    """The same networks, for scores that were not divided by `scale`."""
    inward, outward = ("encoder.skip", "encoder.layers.0.weight"), ("decoder.weight", "decoder.bias")
    return {name: values * scale ** ((name in outward) - (name in inward)) for name, values in state.items()}
