"""Encoding more data with a fold's trained encoder."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from mediencoder.cohort.matrix.block import Block
from mediencoder.config.representation import Representation
from mediencoder.errors import InputError
from mediencoder.fitted.codes import OWN_FORWARD, FoldCodes
from mediencoder.representation.architectures import Perceptron, network
from mediencoder.representation.unsupervised.blocks import EncodedBlock
from mediencoder.training.isolation import seeded

ROWS_AT_ONCE = 1024


def apply_encoder(
    part: Any, stage: Representation, state: Mapping[str, np.ndarray], inputs: np.ndarray, width: int
) -> np.ndarray:
    """The code, (n, width), under the user's `part` or the built-in encoder, with that stored state."""
    with seeded(np.random.default_rng(0)), torch.no_grad():
        encoder: torch.nn.Module
        if stage.method == "projection":
            encoder = torch.nn.Linear(inputs.shape[1], width, bias=False)
        else:
            sizes = inputs.shape[1], width * (2 if stage.method == "vae" else 1)
            shape = Perceptron(stage.hidden, stage.activation, stage.skip)
            encoder = network("encoder", part, sizes, shape, [np.random.default_rng(0)])
        encoder.eval().load_state_dict({name: torch.tensor(value) for name, value in state.items()})
        pieces = [encoder(piece) for piece in torch.tensor(inputs, dtype=torch.float32).split(ROWS_AT_ONCE)]
    return torch.cat(pieces)[:, :width].numpy()


def repeatable(codes: FoldCodes, stage: Representation) -> bool:
    """Whether the stored encoders are all that made the codes."""
    return stage.custom is None and stage.method != "imavae" and OWN_FORWARD not in codes.encoders


def encode_block(
    block: EncodedBlock, codes: FoldCodes, stage: Representation, values: Block
) -> tuple[np.ndarray, np.ndarray]:
    """The scores and the code of other values in the same columns, such as another completed copy of the block."""
    if not repeatable(codes, stage):
        raise InputError("imavae, representation.custom and a module with its own forward can't encode other values.")
    reduction, spans = block.reduction, block.columns.spans

    def standardised(span: slice) -> np.ndarray:
        return (values.columns(span) - reduction.centre[span]) / reduction.scale[span].astype(np.float32)

    if reduction.axes is None:
        scores = standardised(slice(None))
    else:
        scores = sum((standardised(span) @ reduction.axes[span] for span in spans), np.zeros(1))
    if (state := codes.encoders.get(block.name)) is None:
        return scores, scores.astype(np.float32)
    width = getattr(codes, f"{block.name[:-1]}_code").shape[1]
    return scores, apply_encoder(
        block.named_encoder, stage, state, standardised(slice(None)) if block.raw else scores, width
    )
