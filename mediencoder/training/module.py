"""The LightningModule beneath every network. A subclass names its losses, and this trains and logs them."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from mediencoder.config.loading import parse
from mediencoder.config.parts import plain
from mediencoder.config.training import Training
from mediencoder.errors import InputError
from mediencoder.training.batch import Batch, as_batch
from mediencoder.training.fold_data import Epoch
from mediencoder.training.optimisers import optimisation

Seeds = Sequence[Sequence[int]]


class LossModule(LightningModule):
    """One network, or a stack of members of one shape that share no parameter.

    Parameters
    ----------
    training
        Keys of a `training` section. The module reads those of the optimiser and the schedule; the Trainer decides
        how long it trains.
    seeds
        For each member, the seed of its starting weights. Without it there is one member, drawn from torch's seed.
    """

    def __init__(self, training: Training | Mapping[str, Any] | None = None, seeds: Seeds | None = None) -> None:
        super().__init__()
        self.plan = parse(Training, training or {}, "training")
        self.learning_rate = self.plan.learning_rate  # under the name that Lightning's Tuner looks for
        self.seeds = seeds or [(int(torch.randint(2**62, ())),)]
        self.stopped: Tensor | None = None
        """Which members have stopped, once any has."""
        self.held: dict[str, Tensor] = {}
        """Per stage, the terms (terms, members) of each member's best epoch."""
        self.on_step: Callable[[Mapping[str, Tensor]], None] | None = None
        """Receives the terms of each training step."""

    def generators(self, purpose: int) -> list[np.random.Generator]:
        """A fresh generator for each member; each purpose has a stream of its own."""
        return [np.random.default_rng([*seed, purpose]) for seed in self.seeds]

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """Named scalars, already weighted, whose sum is the loss. In a stack each has a value for every member."""
        raise NotImplementedError

    def terms(self, batch: Any) -> dict[str, Tensor]:
        """`losses` of any kind of batch, each checked and of shape (members,)."""
        terms = self.losses(as_batch(batch, self.dtype))  # type: ignore[arg-type]
        rule = f"{type(self).__name__}.losses must return a dict of named scalars"
        if not isinstance(terms, Mapping) or not terms:
            raise InputError(f"{rule}, but it returned {type(terms).__name__}.")
        checked = {name: torch.as_tensor(term, device=self.device).flatten() for name, term in terms.items()}
        for name, term in checked.items():
            if len(term) != len(self.seeds):
                raise InputError(f"{rule}, but {name!r} has shape {tuple(terms[name].shape)}. Take its mean.")
        return checked

    def training_step(self, batch: Any, batch_idx: int = 0) -> Tensor | None:
        if isinstance(batch, Epoch):
            self._step_through(batch)
            return None
        terms = self._logged("train", batch)
        if self.on_step:
            self.on_step(terms)
        return torch.stack(list(terms.values())).sum()

    def validation_step(self, batch: Any, batch_idx: int = 0) -> None:
        self._logged("val", batch)

    def test_step(self, batch: Any, batch_idx: int = 0) -> None:
        self._logged("test", batch)

    def predict_step(self, batch: Any, batch_idx: int = 0) -> Any:
        batch = as_batch(batch, self.dtype)  # type: ignore[arg-type]
        return self(batch.covariates, batch.mediators)

    def _logged(self, stage: str, batch: Any) -> dict[str, Tensor]:
        batch = as_batch(batch, self.dtype)  # type: ignore[arg-type]
        terms = self.terms(batch)
        values = torch.stack(list(terms.values())).detach()
        if self.stopped is not None and stage in self.held:  # a member that has stopped counts as it will be kept
            values = torch.where(self.stopped, self.held[stage], values)
        means, rows = values.mean(1), batch.mediators.shape[-2]
        log = functools.partial(self.log, on_step=False, on_epoch=True, sync_dist=True, batch_size=rows)
        for name, value in zip(terms, means, strict=True):
            log(f"{stage}/{name}", value)
        log(f"{stage}_loss", means.sum(), prog_bar=True)
        return terms

    def _step_through(self, epoch: Epoch) -> None:
        """The fast path: Lightning's bookkeeping for a step costs twice the step itself, so it is paid once."""
        optimizer, schedule = self.trainer.optimizers[0], self.lr_schedulers()
        each_step = self.plan.schedule in ("one_cycle", "triangle")
        for batch in epoch.batches:
            terms = self._set_gradients(batch)
            if self.on_step:
                self.on_step(terms)
            optimizer.step()
            if each_step:
                schedule.step()  # type: ignore[union-attr, call-arg]
        if schedule and not each_step:
            schedule.step()  # type: ignore[union-attr, call-arg]

    def _set_gradients(self, batch: Batch) -> dict[str, Tensor]:
        """`losses`, with the gradient of their sum left on the parameters."""
        terms = self.losses(batch)
        self.trainer.optimizers[0].zero_grad()
        torch.stack(list(terms.values())).sum().backward()
        return terms

    def configure_optimizers(self) -> Any:
        data = self.trainer.datamodule  # type: ignore[attr-defined]
        steps = self.trainer.estimated_stepping_batches * (data.steps if getattr(data, "whole_epochs", False) else 1)
        return optimisation(self.parameters(), self.plan, self.learning_rate, steps)

    def plain_hyperparameters(self) -> None:
        """Make the saved arguments plain values, as a checkpoint that holds any other object is not loaded."""
        self.hparams.update({name: plain(value) for name, value in self.hparams.items()})
        self._hparams_initial = dict(self.hparams)
