"""The nuisance LightningModules."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torchmetrics import functional as metrics

from mediencoder.config.estimator import Nuisance
from mediencoder.config.parts import factory
from mediencoder.config.training import Training
from mediencoder.errors import InputError
from mediencoder.nn.stacked import StackedMLP
from mediencoder.representation.architectures import own_network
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
        penalties: Sequence[float],
        architecture: Any,
    ) -> None:
        super().__init__(training, seeds)
        self.penalties = tuple(penalties)
        each = (
            covariate_features if isinstance(covariate_features, Sequence) else [covariate_features] * len(self.seeds)
        )
        widths, gain = [int(count + mediator_features) for count in each], 0.0 if starts_silent else 1.0
        self.reads_mediators, self.width = mediator_features > 0, max(widths)
        self.network: nn.Module
        if architecture is None:
            self.network = StackedMLP(self.generators(2), widths, [*hidden, outputs], activation, last_gain=gain)
        else:
            self.network = own_network(architecture, "nuisance architecture", (max(self.width, 1), outputs))

    def added(self, covariates: Tensor, mediators: Tensor | None, members: Tensor | None = None) -> Tensor:
        """The outputs on the link scale, before any offset: (rows, outputs). A fit takes them as features."""
        inputs = (
            torch.cat([covariates, mediators], -1) if self.reads_mediators and mediators is not None else covariates
        )
        if inputs.shape[-1] != self.width:
            raise InputError(
                f"{type(self).__name__} was built for {self.width} features, and got {inputs.shape[-1]}. Give the "
                "DataModule its codes with use_codes, and then build the module from its features."
            )
        inputs = inputs if self.width else functional.pad(inputs, (0, 1))
        return self.network(inputs) if members is None else self.network(inputs, members)

    def _penalty(self) -> dict[str, Tensor]:
        """A group lasso on each input's weights, which drops idle inputs (Feng and Simon 2017), and weight decay."""
        if not any(self.penalties) or not isinstance(self.network, StackedMLP):
            return {}
        first, *later = (layer.get_parameter("weight") for layer in self.network.layers)
        lasso, squares = torch.linalg.vector_norm(first, dim=2).sum(1), sum(w.square().sum((1, 2)) for w in later)
        return {"penalty": (self.penalties[0] * lasso + self.penalties[1] * squares).squeeze(0)}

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

    def _set_gradients(self, batch: Batch) -> dict[str, Tensor]:
        """The default's networks take most of a fit's steps, so the gradient of their `losses` is written out."""
        network = self.network
        if (
            not (isinstance(network, StackedMLP) and any(self.penalties) and self.width)
            or self.plan.patience
            or len(self.seeds) == 1
        ):
            return super()._set_gradients(batch)
        with torch.no_grad():
            link, backpropagate = network.traced(batch.covariates)
            name, loss, gradient = self._loss_and_gradient(link, batch)
            backpropagate(gradient)
            (first, _), *later = network.affine
            norms, (lasso, decay) = torch.linalg.vector_norm(first, dim=2, keepdim=True), self.penalties
            penalty = norms.sum((1, 2)).mul_(lasso)
            first.grad.addcdiv_(first, norms.clamp_(min=1e-20), value=lasso)  # type: ignore[union-attr]
            for weight, _ in later:
                penalty.add_(weight.square().sum((1, 2)), alpha=decay)
                weight.grad.add_(weight, alpha=2 * decay)  # type: ignore[union-attr]
        return {name: loss, "penalty": penalty}

    def _loss_and_gradient(self, link: Tensor, batch: Batch) -> tuple[str, Tensor, Tensor]:
        """The name and value of `_loss`, and its gradient in the link, for a batch as the default makes them."""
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
    exposures
        Columns of the treatment in which the outcome has a slope. The outputs are its level, and then these slopes.
    auxiliary
        Further outputs, which predict a batch's `covariate_target` from the same hidden layers.
    penalties
        Weights of a group lasso on each input of the perceptron, and of the squares of its later layers.
    architecture
        Any callable `(in_features, out_features) -> nn.Module`, in place of the perceptron.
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
        exposures: int = 0,
        auxiliary: int = 0,
        penalties: Sequence[float] = (0.0, 0.0),
        architecture: Any = None,
    ) -> None:
        sizes = covariate_features, mediator_features, 1 + exposures + auxiliary
        super().__init__(*sizes, hidden, activation, starts_silent, training, seeds, penalties, architecture)
        self.exposures, self.auxiliary = exposures, auxiliary
        self.save_hyperparameters()
        self.plain_hyperparameters()
        self.arm, self.binary, self.centre, self.scale = arm, binary, float(centre), float(scale)

    def forward(self, covariates: Tensor, mediators: Tensor | None = None, exposure: Tensor | None = None) -> Tensor:
        """The expected outcome, (rows,). With `exposures`, at that `exposure`, (rows, exposures), or else at 0."""
        link = self._at(self.added(covariates, mediators), exposure)
        return link.sigmoid() if self.binary else self.centre + self.scale * link

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """`squared_error` or `cross_entropy`, and any `penalty`."""
        return {"cross_entropy" if self.binary else "squared_error": self._mean_loss(batch)} | self._penalty()

    def _loss(self, link: Tensor, batch: Batch) -> Tensor:
        used, target = ~batch.outcome.isnan(), batch.outcome
        if self.arm is not None:
            used &= _arms(batch) == self.arm
        if not used.all():
            share, target = batch.shares * used, target.nan_to_num()
            batch = batch._replace(share=share / share.sum(-1, keepdim=True).clamp(min=1e-12))
        own = self._at(link, batch.exposure)
        if self.binary:
            losses = functional.binary_cross_entropy_with_logits(own, target, reduction="none")
        else:
            losses = (own - (target - self.centre) / self.scale).square()
        if self.auxiliary and batch.covariate_target is not None:
            losses = losses + (link[..., -self.auxiliary :] - batch.covariate_target).square().sum(-1)
        return batch.mean(losses)

    def _loss_and_gradient(self, link: Tensor, batch: Batch) -> tuple[str, Tensor, Tensor]:
        own = (self._at(link, batch.exposure) - batch.outcome)[..., None]
        others = [] if batch.covariate_target is None else [link[..., -self.auxiliary :] - batch.covariate_target]
        loss = batch.mean(torch.cat([own, *others], -1).square_().sum(-1))
        return (
            "squared_error",
            loss,
            torch.cat([own, own * batch.exposure, *others], -1).mul_(2 * batch.shares[..., None]),
        )

    def _at(self, link: Tensor, exposure: Tensor | None) -> Tensor:
        if exposure is None or not self.exposures:
            return link[..., 0]
        return link[..., 0] + (link[..., 1 : 1 + self.exposures] * exposure).sum(-1)

    def summary(self, link: Tensor, target: Tensor) -> dict[str, Tensor]:
        if self.binary:
            return {"brier": metrics.mean_squared_error(link[:, 0].sigmoid(), target)}
        return {"r2": metrics.r2_score(link[:, 0], target)} if len(target) > 1 else {}


class PropensityNetwork(NuisanceNetwork):
    """The chance of each arm given the codes: π with the covariates alone, and ρ with the mediators too.

    Parameters
    ----------
    covariate_features, mediator_features, hidden, activation, starts_silent, training, seeds, penalties, architecture
        As for `OutcomeNetwork`.
    arms
        The number of arms.
    dose
        Whether the treatment is a dose, whose mean it then predicts.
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
        dose: bool = False,
        penalties: Sequence[float] = (0.0, 0.0),
        architecture: Any = None,
    ) -> None:
        sizes = covariate_features, mediator_features, arms - 1
        super().__init__(*sizes, hidden, activation, starts_silent, training, seeds, penalties, architecture)
        self.dose = dose
        self.save_hyperparameters()
        self.plain_hyperparameters()

    def forward(self, covariates: Tensor, mediators: Tensor | None = None) -> Tensor:
        """The chance of each arm, the reference first: (rows, arms). For a dose, its mean: (rows,)."""
        link = self.added(covariates, mediators)
        return link[..., 0] if self.dose else functional.pad(link, (1, 0)).softmax(-1)

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """`cross_entropy`, or for a dose `squared_error`, and any `penalty`."""
        return {"squared_error" if self.dose else "cross_entropy": self._mean_loss(batch)} | self._penalty()

    def _loss(self, link: Tensor, batch: Batch) -> Tensor:
        arms = _arms(batch)
        if self.dose:
            return batch.mean((link[..., 0] - arms).square())
        if ((arms % 1 != 0) | (arms < 0) | (arms > link.shape[-1])).any():
            raise InputError(
                f"PropensityNetwork was built for {link.shape[-1] + 1} arms, numbered from 0, and the treatment has "
                "other values. Give their number as arms=. For a dose, give dose=True."
            )
        odds = functional.pad(link.mT, (0, 0, 1, 0)) if link.ndim == 3 else functional.pad(link, (1, 0))
        return batch.mean(functional.cross_entropy(odds, arms.long(), reduction="none"))

    def _loss_and_gradient(self, link: Tensor, batch: Batch) -> tuple[str, Tensor, Tensor]:
        share, seen = batch.shares[..., None], batch.exposure
        if self.dose:
            return "squared_error", batch.mean((link - seen)[..., 0].square()), 2 * share * (link - seen)
        total = torch.logaddexp(link.logsumexp(-1, keepdim=True), link.new_zeros(()))
        loss = batch.mean(total[..., 0] - (link * seen).sum(-1))
        return "cross_entropy", loss, share * ((link - total).exp_() - seen)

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


def network_of(settings: Nuisance, kind: type[NuisanceNetwork], *features: Any, **arguments: Any) -> NuisanceNetwork:
    """An `OutcomeNetwork` or a `PropensityNetwork` as the settings describe it, or the user's subclass of it."""
    key = "outcome_module" if kind is OutcomeNetwork else "propensity_module"
    make: Any = kind if getattr(settings, key) is None else factory(getattr(settings, key))
    given = make.func if isinstance(make, functools.partial) else make
    if not (isinstance(given, type) and issubclass(given, kind)):
        raise InputError(
            f"nuisance.{key} must be a subclass of mediencoder.modules.{kind.__name__}, and this is "
            f"{getattr(given, '__name__', 'an object')}. Each fold needs a fresh one, so pass the class itself."
        )
    arguments = {
        name: getattr(settings, name) for name in ("hidden", "activation", "training", "architecture")
    } | arguments
    try:
        return make(*features, **{k: v for k, v in arguments.items() if k not in getattr(make, "keywords", ())})
    except TypeError as error:
        raise InputError(
            f"nuisance.{key} {given.__name__} can't be built: {error}. Its __init__ must take *args and **kwargs and "
            "pass them on, and its own arguments go under init_args."
        ) from error
