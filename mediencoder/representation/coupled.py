"""The coupled autoencoder."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import torch
from torch import Tensor

from mediencoder.config.training import Training
from mediencoder.errors import InputError
from mediencoder.nn.stacked import StackedMLP
from mediencoder.representation.architectures import Perceptron
from mediencoder.representation.block_network import BlockNetwork, mean_square
from mediencoder.training.batch import Batch
from mediencoder.training.module import LossModule, Seeds


class CoupledAutoencoder(LossModule):
    """Two autoencoders, tied by a small network that predicts the mediator code from treatment and covariate code.

    Override `losses` to add a term, and give the subclass to a fit as `representation.module`.

    Parameters
    ----------
    covariate_features, mediator_features
        Inputs of each block, as in `FoldDataModule.features`.
    covariate_width, mediator_width
        Width of each code. None leaves the block as its own code.
    lambdas
        Weights (λ) of covariate reconstruction, mediator reconstruction and alignment. A stack takes a row a member.
    exposures
        Columns of the treatment: 1 for two arms or a dose, otherwise one fewer than the arms.
    hidden, cross_hidden, activation, skip, normalise, stop_gradient
        As the keys of `representation`.
    covariate_encoder, mediator_encoder, covariate_decoder, mediator_decoder
        Any callable `(in_features, out_features) -> nn.Module`, in place of the built-in perceptron.
    targets
        Features that each decoder rebuilds, where batches carry targets other than the inputs.
    smooth_units
        For each block, the size of a decoder that a fit starts in closed form. None gives a perceptron.
    training
        The optimiser and schedule, as keys of `representation.training`. The Trainer decides how long it trains.
    seeds
        A seed for each member of a stack. By default there is one member, drawn from torch's seed.

    Attributes
    ----------
    covariates, mediators
        Each has an `encoder` and a `decoder`.
    cross
        The network from treatment and covariate code to mediator code.
    """

    lambdas: Tensor

    def __init__(
        self,
        covariate_features: int,
        mediator_features: int,
        covariate_width: int | None = 7,
        mediator_width: int | None = 7,
        lambdas: Sequence[Any] = (0.48, 0.48, 0.04),
        *,
        exposures: int = 1,
        hidden: Sequence[int] = (32,),
        cross_hidden: Sequence[int] = (16,),
        activation: str = "silu",
        skip: bool = True,
        normalise: bool | Literal["columns"] = True,
        stop_gradient: bool = False,
        covariate_encoder: Any = None,
        mediator_encoder: Any = None,
        covariate_decoder: Any = None,
        mediator_decoder: Any = None,
        targets: Sequence[int] | None = None,
        smooth_units: Sequence[int | None] = (None, None),
        training: Training | Mapping[str, Any] | None = None,
        seeds: Seeds | None = None,
    ) -> None:
        super().__init__(training, seeds)
        self.save_hyperparameters()
        self.plain_hyperparameters()
        weights = torch.tensor(self.hparams["lambdas"], dtype=torch.float32)
        if weights.numel() != 3 * len(self.seeds) or (weights < 0).any():
            raise InputError(f"lambdas must be three weights of at least 0, but {lambdas!r} was given.")
        self.register_buffer("lambdas", weights.view(-1, 3).T.squeeze(1), persistent=False)
        self.normalise, self.exposures, shape = normalise, exposures, Perceptron(hidden, activation, skip)
        self.stop_gradient = stop_gradient
        outputs = targets or (covariate_features, mediator_features)
        self.covariates, self.mediators = (
            BlockNetwork(
                inputs, width, outputs[k], shape, self.generators(2 + k), encoder, decoder, units=smooth_units[k]
            )
            for k, (inputs, width, (encoder, decoder)) in enumerate(
                [
                    (covariate_features, covariate_width, (covariate_encoder, covariate_decoder)),
                    (mediator_features, mediator_width, (mediator_encoder, mediator_decoder)),
                ]
            )
        )
        widths = [*cross_hidden, self.mediators.width]
        self.cross = StackedMLP(self.generators(4), int(exposures + self.covariates.width), widths, activation)

    def forward(self, covariates: Tensor, mediators: Tensor) -> tuple[Tensor, Tensor]:
        """The covariate code and the mediator code, each (rows, width), of inputs (rows, features)."""
        return self.covariates(covariates), self.mediators(mediators)

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """Named scalars, already weighted, whose sum is the loss. Each is logged."""
        covariate_code, mediator_code = self(batch.covariates, batch.mediators)
        if (exposure := batch.exposure).shape[-1] != self.exposures:
            count = exposure.shape[-1]
            raise InputError(f"The treatment has {count} columns. Build the module with exposures={count}.")
        averaged = bool(self.normalise)
        target = mediator_code.detach() if self.stop_gradient else mediator_code
        gap = target - self.cross(torch.cat([exposure, covariate_code], -1))
        if averaged and self.normalise != "columns":  # or shrinking the code would be the cheapest way to align it
            share = batch.shares[..., None, :].to(target.dtype)
            gap = gap * (share @ (target - share @ target).square() + 1e-6).rsqrt()
        errors = (
            self.covariates.error(covariate_code, batch.covariates, batch.covariate_target, batch, averaged),
            self.mediators.error(mediator_code, batch.mediators, batch.mediator_target, batch, averaged),
            mean_square(gap, batch, averaged),
        )
        names = ("covariate_reconstruction", "mediator_reconstruction", "alignment")
        return dict(zip(names, torch.stack(errors) * self.lambdas, strict=True))
