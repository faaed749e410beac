"""The nuisance LightningModules. Each adds to a batch's offset, which is the penalised fit where there is one."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional
from torchmetrics import functional as metrics

from mediencoder.config.training import Training
from mediencoder.errors import InputError
from mediencoder.nn.stacked import StackedMLP
from mediencoder.training.batch import Batch
from mediencoder.training.module import LossModule, Seeds


class NuisanceNetwork(LossModule):
    """A perceptron on the covariate code and, if it was given mediator features, the mediator code.

    Members of a stack may differ in `covariate_features`, so that one stack serves several functions and folds.
    """

    def __init__(
        self,
        covariate_features: int | Sequence[int],
        mediator_features: int,
        outputs: int,
        hidden: Sequence[int],
        activation: str,
        starts_silent: bool,
        training: Training | Mapping[str, Any] | None,
        seeds: Seeds | None,
    ) -> None:
        super().__init__(training, seeds)
        each = (
            covariate_features if isinstance(covariate_features, Sequence) else [covariate_features] * len(self.seeds)
        )
        widths, gain = [int(count + mediator_features) for count in each], 0.0 if starts_silent else 1.0
        self.reads_mediators, self.width = mediator_features > 0, max(widths)
        self.network = StackedMLP(self.generators(2), widths, [*hidden, outputs], activation, last_gain=gain)

    def added(self, covariates: Tensor, mediators: Tensor | None, members: Tensor | None = None) -> Tensor:
        """What the network adds to an offset, on the link scale: (rows, outputs)."""
        inputs = (
            torch.cat([covariates, mediators], -1) if self.reads_mediators and mediators is not None else covariates
        )
        if inputs.shape[-1] != self.width:
            raise InputError(
                f"{type(self).__name__} was built for {self.width} features, and got {inputs.shape[-1]}. Give the "
                "DataModule its codes with use_codes, and then build the module from its features."
            )
        return self.network(inputs if self.width else functional.pad(inputs, (0, 1)), members)

    def _mean_loss(self, batch: Batch) -> Tensor:
        if self.stopped is None:
            return self._loss_of(batch, None)
        # Most members stop long before the last, and are left out from then on.
        members = (~self.stopped).nonzero()[:, 0]
        losses = self._loss_of(Batch._make(None if x is None else x.index_select(0, members) for x in batch), members)
        return losses.new_zeros(len(self.stopped)).index_add(0, members, losses)

    def _loss_of(self, batch: Batch, members: Tensor | None) -> Tensor:
        link = self.added(batch.covariates, batch.mediators, members)
        return self._loss(link if batch.offset is None else batch.offset + link, batch)

    def _loss(self, link: Tensor, batch: Batch) -> Tensor:
        raise NotImplementedError

    def summary(self, link: Tensor, target: Tensor) -> dict[str, Tensor]:
        """Metrics of one member's predictions."""
        raise NotImplementedError


class OutcomeNetwork(NuisanceNetwork):
    """A regression of the outcome on the codes: μ₁ and μ₀, and in a fit also the nested regressions.

    Parameters
    ----------
    covariate_features, mediator_features
        Widths of the codes, as in `FoldDataModule.features` after `use_codes`. With 0 mediator features it reads the
        covariates alone.
    arm
        Learn from this arm alone, 0 being the reference. By default from everyone whose outcome is known.
    binary
        Whether the outcome lies in [0, 1] and is fitted on the logit scale.
    centre, scale
        The mean and SD of a continuous outcome that is far from standardised. Predictions keep the outcome's units.
    hidden, activation
        As the keys of `nuisance`.
    starts_silent
        Start as the function 0, to improve on the offset that batches carry.
    training, seeds
        As for `CoupledAutoencoder`.
    """

    def __init__(
        self,
        covariate_features: int | Sequence[int],
        mediator_features: int = 0,
        *,
        arm: int | None = None,
        binary: bool = False,
        centre: float = 0.0,
        scale: float = 1.0,
        hidden: Sequence[int] = (32,),
        activation: str = "silu",
        starts_silent: bool = False,
        training: Training | Mapping[str, Any] | None = None,
        seeds: Seeds | None = None,
    ) -> None:
        super().__init__(covariate_features, mediator_features, 1, hidden, activation, starts_silent, training, seeds)
        self.save_hyperparameters()
        self.plain_hyperparameters()
        self.arm, self.binary, self.centre, self.scale = arm, binary, float(centre), float(scale)

    def forward(self, covariates: Tensor, mediators: Tensor | None = None) -> Tensor:
        """The expected outcome, (rows,)."""
        link = self.added(covariates, mediators)[..., 0]
        return link.sigmoid() if self.binary else self.centre + self.scale * link

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """The one term, `squared_error` or `cross_entropy`."""
        return {"cross_entropy" if self.binary else "squared_error": self._mean_loss(batch)}

    def _loss(self, link: Tensor, batch: Batch) -> Tensor:
        used, target = ~batch.outcome.isnan(), batch.outcome
        if self.arm is not None:
            used &= _arms(batch) == self.arm
        if not used.all():
            share, target = batch.shares * used, target.nan_to_num()
            batch = batch._replace(share=share / share.sum(-1, keepdim=True).clamp(min=1e-12))
        if self.binary:
            return batch.mean(functional.binary_cross_entropy_with_logits(link[..., 0], target, reduction="none"))
        return batch.mean((link[..., 0] - (target - self.centre) / self.scale).square())

    def summary(self, link: Tensor, target: Tensor) -> dict[str, Tensor]:
        if self.binary:
            return {"brier": metrics.mean_squared_error(link[:, 0].sigmoid(), target)}
        return {"r2": metrics.r2_score(link[:, 0], target)} if len(target) > 1 else {}


class PropensityNetwork(NuisanceNetwork):
    """The chance of each arm given the codes: π with the covariates alone, and ρ with the mediators too.

    Parameters
    ----------
    covariate_features, mediator_features, hidden, activation, starts_silent, training, seeds
        As for `OutcomeNetwork`.
    arms
        The number of arms.
    """

    def __init__(
        self,
        covariate_features: int | Sequence[int],
        mediator_features: int = 0,
        *,
        arms: int = 2,
        hidden: Sequence[int] = (32,),
        activation: str = "silu",
        starts_silent: bool = False,
        training: Training | Mapping[str, Any] | None = None,
        seeds: Seeds | None = None,
    ) -> None:
        sizes = covariate_features, mediator_features, arms - 1
        super().__init__(*sizes, hidden, activation, starts_silent, training, seeds)
        self.save_hyperparameters()
        self.plain_hyperparameters()

    def forward(self, covariates: Tensor, mediators: Tensor | None = None) -> Tensor:
        """The chance of each arm, the reference first: (rows, arms)."""
        return functional.pad(self.added(covariates, mediators), (1, 0)).softmax(-1)

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """The one term, `cross_entropy`."""
        return {"cross_entropy": self._mean_loss(batch)}

    def _loss(self, link: Tensor, batch: Batch) -> Tensor:
        arms = _arms(batch)
        if ((arms % 1 != 0) | (arms < 0) | (arms > link.shape[-1])).any():
            raise InputError(
                f"PropensityNetwork was built for {link.shape[-1] + 1} arms, numbered from 0, and the treatment has "
                "other values. Give their number as arms=. A dose has no propensity of this kind."
            )
        odds = functional.pad(link.mT, (0, 0, 1, 0)) if link.ndim == 3 else functional.pad(link, (1, 0))
        return batch.mean(functional.cross_entropy(odds, arms.long(), reduction="none"))

    def summary(self, link: Tensor, target: Tensor) -> dict[str, Tensor]:
        treated, truth = torch.logsumexp(link, 1).sigmoid(), (target > 0).long()
        return {
            "auroc": metrics.classification.binary_auroc(treated, truth, validate_args=False),
            "calibration_error": metrics.classification.binary_calibration_error(
                treated, truth, 5, validate_args=False
            ),
        }


def _arms(batch: Batch) -> Tensor:
    """Each row's arm number."""
    exposure = batch.exposure
    count = exposure.shape[-1]
    return exposure[..., 0] if count == 1 else (exposure * torch.arange(1, count + 1, device=exposure.device)).sum(-1)
