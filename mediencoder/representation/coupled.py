"""The coupled autoencoder."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from mediencoder.nn.stacked import StackedMLP
from mediencoder.representation.block_network import BlockNetwork, mean_square, take
from mediencoder.representation.inputs import Inputs
from mediencoder.training.data import Batch, Member
from mediencoder.training.module import StackedModule

TERMS = ("covariate_reconstruction", "mediator_reconstruction", "alignment")


def arm_indicators(inputs: Inputs) -> np.ndarray:
    """A 0/1 column for each arm but the reference."""
    return np.eye(len(inputs.cohort.levels))[inputs.cohort.treatment, 1:]


class CoupledAutoencoder(StackedModule):
    """Two autoencoders, tied by a small network that predicts the mediator code from treatment and covariate code.

    Each member has its own rows and its own λ, the weights of the three terms.
    """

    arms: Tensor

    def __init__(self, inputs: Inputs, members: Sequence[Member], lambdas: Sequence[Sequence[float]]) -> None:
        stage = inputs.settings.representation
        super().__init__(members, stage.training, TERMS, torch.tensor(lambdas).T)
        self.normalise = stage.normalise
        self.constant("arms", arm_indicators(inputs))
        self.covariates = BlockNetwork(inputs.covariates, inputs.settings, members)
        self.mediators = BlockNetwork(inputs.mediators, inputs.settings, members)
        self.cross = StackedMLP(
            [member.generator(4) for member in members],
            self.arms.shape[1] + self.covariates.width,
            [*stage.cross_hidden, self.mediators.width],
            stage.activation,
        )

    def terms(self, batch: Batch) -> Tensor:
        covariates, mediators = take(self.covariates.inputs, batch.rows), take(self.mediators.inputs, batch.rows)
        covariate_code, mediator_code = self.covariates.encode(covariates), self.mediators.encode(mediators)
        gap = mediator_code - self.cross(torch.cat([take(self.arms, batch.rows), covariate_code], 2))
        if self.normalise:  # or shrinking the code would be the cheapest way to align it
            share = batch.share[:, None].to(mediator_code.dtype)
            gap = gap * (share @ (mediator_code - share @ mediator_code).square() + 1e-6).rsqrt()
        return torch.stack(
            [
                self.covariates.error(covariate_code, covariates, batch),
                self.mediators.error(mediator_code, mediators, batch),
                mean_square(gap, batch, self.normalise),
            ]
        )
